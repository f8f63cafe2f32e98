"""`fit_phase_curves`: from a survey's table to a table of results, on a batch's workers."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.data.curve import LABELS, CurveData, every_curve_of
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import QUANTILES, statistics
from pymc_hapke.io.curves.columns import CurveOptions
from pymc_hapke.io.curves.read import read_curve_file
from pymc_hapke.kinds.batch.fit import BatchOptions
from pymc_hapke.kinds.batch.layout import Status
from pymc_hapke.kinds.batch.pixels import PixelFitter, filled
from pymc_hapke.kinds.batch.stores import MemoryStore, ZarrStore, earlier_attrs
from pymc_hapke.kinds.batch.tiles import Batch, Tile
from pymc_hapke.kinds.batch.workers import start_workers
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.fit import sample_body
from pymc_hapke.kinds.curve.posterior import SurveyPosterior
from pymc_hapke.kinds.curve.problem import CurveProblem, Curves
from pymc_hapke.kinds.curve.specification import (
    ASTEROID_VARIANT,
    COLOUR,
    Assumptions,
    ByName,
    CurveModel,
    Scatter,
    Shared,
    Sizes,
    curve_law,
)
from pymc_hapke.models.errors.term import Size as Spread
from pymc_hapke.models.specification import Fixed, Priors
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.parallel import RandomSeed, Running, progress

BATCH_EFFORT = 16  # So that no object with exact magnitudes holds up a survey.
_PIXELS_A_CURVE = 4  # About as many take as long to fit.
_JUDGED_DRAWS = 64  # They start the best fit, and give the degrees of freedom to about one.


def _hash_of(models: Sequence[CurveModel], salt: object) -> int:
    """Hash all that the models know, but not where in the table their rows stood."""
    total = hashlib.sha256(repr(salt).encode())
    for model in models:
        curve = model.curve
        total.update(repr((curve.object, curve.filter, model.size)).encode())
        nights = None if curve.night is None else np.unique(curve.night, return_inverse=True)[1]
        for x in (curve.phase, curve.magnitude, curve.sigma, nights, curve.apparition, curve.sky):
            total.update(repr(np.asarray(x).tolist()).encode())
    return int.from_bytes(total.digest()[:7])


def _measured(body: Body) -> Body:
    return Body([model for model in body.models if len(model.curve)])


class _Survey(Batch):
    """Curves as a batch, whose tiles hold whole bodies."""

    def __init__(self, models: list[CurveModel]) -> None:
        self.models, self.bodies = models, Body.each_of(models)
        self.dims, self.shape, self.size = ("curve",), (len(models),), len(models)
        fields = {"curve": "name", **{role: role for role in LABELS}}
        labels = {name: [getattr(x.curve, field) for x in models] for name, field in fields.items()}
        if models[0].specification.shared is not None:
            labels["pair"] = [pair for body in self.bodies for pair in self._pairs(body)]
        self.coords = {name: xr.Variable("curve", texts) for name, texts in labels.items()}

    @staticmethod
    def _pairs(body: Body) -> list[str]:
        pairs = iter(_measured(body).pairs if len(body.curve_of_row) else ())
        return [next(pairs, "") if len(model.curve) else "" for model in body.models]

    def fingerprints(self) -> dict[str, str]:
        return {"fingerprint": str(_hash_of(self.models, "")), "group_fingerprint": ""}

    def tiles(self, shape: Sequence[int], wanted: np.ndarray) -> Iterator[tuple[Tile, Any]]:
        starts = list(accumulate((len(body.models) for body in self.bodies), initial=0))
        step = max(1, shape[0] * len(self.bodies) // self.size)
        for first, last in pairwise([*range(0, len(self.bodies), step), len(self.bodies)]):
            if wanted[tile := (slice(starts[first], starts[last]),)].any():
                yield tile, self.bodies[first:last]


@dataclass(frozen=True)
class _BodyFitter:
    """Everything that decides a body's result, besides its own curves."""

    blank: dict[str, xr.Variable]
    budget: Budget
    seed: int

    def _fit(self, body: Body) -> list[dict[str, Any]]:
        try:
            for model in body.models:
                model.curve.check()
            body.check()
        except InputError:
            return [{"status": Status.BAD_VALUES}] * len(body.models)
        running = Running(_hash_of(body.models, self.seed))
        try:
            fit, sampled = sample_body(body, running, self.budget, on_delay=lambda message: None)
            some = fit.thinned(_JUDGED_DRAWS)
            judged, patterns = some.judged, Patterns.of(some.judged)
        except (ValueError, ArithmeticError):  # As when no parameters give a finite density.
            return [{"status": Status.FAILED}] * len(body.models)
        status = Status.OK
        if len(body.curve_of_row) < CurveProblem(body).dimension:
            status = Status.FEW_DIRECTIONS
        if not sampled.diagnostics.meet(self.budget.target_ess, MAX_R_HAT):
            status = Status.NOT_CONVERGED
        common = {
            "chi2": judged.chi2,
            "p_value": judged.p_value,
            "direction_p_value": patterns.direction.p_value,
            "group_p_value": patterns.group.p_value,
            "structure": patterns.flags,
            "r_hat": sampled.diagnostics.r_hat.max(),
            "ess": sampled.diagnostics.least_ess,
            "status": status,
        }
        rows, colours = [], [{COLOUR.name: draws} for draws in fit.colours.values()]
        colours += [{}] * len(fit.each)  # The reddest filter has none.
        for named, best, colour in zip(fit.each, some.best.each, colours, strict=False):
            row = common | {f"{name}_best": best[name].item() for name in body.specification.free}
            for kind, column in statistics(np.array([*(named | colour).values()])).items():
                row |= {f"{n}_{kind}": x for n, x in zip(named | colour, column, strict=True)}
            rows.append(row)
        return rows

    @one_blas_thread
    def __call__(self, bodies: list[Body]) -> dict[str, np.ndarray]:
        """Fit one tile."""
        rows = []
        for body in bodies:
            found = iter(self._fit(_measured(body)) if len(body.curve_of_row) else ())
            for count in (len(model.curve) for model in body.models):
                own = next(found) if count else {"status": Status.NO_DATA}
                rows.append(own | {"n_observations": count})
        outputs = filled(self.blank, (len(rows),))
        for place, row in enumerate(rows):
            for name, value in row.items():
                outputs[name][place] = value
        return outputs


def fit_survey(
    data: CurveData, assumed: Assumptions, options: BatchOptions, running: Running
) -> xr.Dataset:
    """Do `fit_phase_curves`, on checked options."""
    survey = _Survey(models := assumed.models(every_curve_of(data)))
    budget, output, seed = options.budget(), options.output, running.seed
    if output is not None and (earlier := earlier_attrs(output)) and not running.seed_was_given:
        seed = json.loads(earlier["settings"])["random_seed"]
    derived = dict.fromkeys(name for model in models for name in model.derived_names)
    names = [*derived, COLOUR.name] if "pair" in survey.coords else list(derived)
    kinds = ("mean", "sd", *QUANTILES)
    blank = {f"{name}_{kind}": xr.Variable((), np.nan) for name in names for kind in kinds}
    blank |= PixelFitter(models[0].specification, budget, seed, 0).blank(())
    blank.pop("mixed", None)  # A curve is not searched for a second surface.
    settings = Curves(models).settings() | asdict(budget) | {"random_seed": seed}
    attrs = provenance(data if isinstance(data, xr.Dataset) else None, **settings)
    layout = survey, blank, survey.tile_shape(options.chunk_size), attrs
    fitter: Any = _BodyFitter(blank, budget, seed)
    with (
        start_workers(options.scheduler, running.cores, _PIXELS_A_CURVE * survey.size) as workers,
        progress("Fitting", survey.size, running.progressbar) as advance,
    ):
        store = MemoryStore(*layout) if output is None else ZarrStore(*layout, output)
        pending = store.arrays["status"][...] == Status.PENDING
        advance(survey.size - int(pending.sum()))
        for tile, outputs in workers.fit(fitter, survey.tiles(store.tile_shape, pending)):
            for name, array in store.arrays.items():
                array[tile] = outputs[name]
            advance(outputs["status"].size)
    result = store.result()
    for message in SurveyPosterior(result).summary.warnings:
        warn(message)
    return result


def fit_phase_curves(
    curves: CurveData | PathLike,
    *,
    law: LawOption = None,
    shared: Shared = None,
    gain: Spread = None,
    noise: Scatter = "infer",
    robust: bool | float = False,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = ASTEROID_VARIANT,
    diameter: ByName = None,
    solar_magnitude: ByName = None,
    draws: int | None = None,
    chains: int = 2,
    target_ess: float = 400,
    max_effort: int = BATCH_EFFORT,
    output: PathLike | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Fit every object of a survey on its own. One that cannot be fitted only gets its status.

    Parameters
    ----------
    curves
        As for `fit_phase_curve`, or a file that `read_phase_curve` can read with no options.
    law, shared, gain, noise, robust, priors, fixed, variant, diameter, solar_magnitude
        As for `fit_phase_curve`.
    draws, chains, target_ess, max_effort, output, scheduler, chunk_size
        As for `fit_batch`. With a Zarr `output`, the same call goes on where a killed run stopped.
    cores, random_seed, progressbar
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        As of `fit_batch`, with `H_mean`, `H_sd` and so on, along a dimension `curve` that has the
        coordinates `object` and `filter`. With `shared`, `colour_mean` is that of the curve's
        `pair`: its own H less that of the next filter. `export_table` makes it one table.
    """
    if isinstance(curves, str | os.PathLike):
        curves = read_curve_file(curves, CurveOptions.of(lenient=True))
    law, sizes = curve_law(law, variant, shared), Sizes(diameter, None, solar_magnitude)
    assumed = Assumptions(law, priors, fixed, noise, robust, gain, shared, sizes)
    options = BatchOptions(draws, chains, target_ess, max_effort, 0, output, scheduler, chunk_size)
    return fit_survey(curves, assumed, options, Running.of(random_seed, cores, progressbar))
