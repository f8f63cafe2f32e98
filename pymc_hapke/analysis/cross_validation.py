"""Leaving out part of the data, and seeing how well the rest predicts it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.inference.direct_route import converge
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.independent import Prediction
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.shared_posterior import log_of
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import ANGLES, phase_angle
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.display import Caution, Displayed, Part
from pymc_hapke.support.errors import InputError, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, Running, stream
from pymc_hapke.support.turns import finished

LEVEL = 0.9  # That of the intervals in a summary.
# Each part costs a fit, and fewer parts leave each fit fewer rows.
_USUAL_FOLDS = 5
_MOST_PARTS = 20
# Draws are fewer where rows are many, which trades noise in the scores against time.
_MOST_DRAWS, _FEWEST_DRAWS = 2000, 32
_AFFORDABLE_VALUES = 20_000_000
# These two bound the memory.
_VALUES_AT_ONCE = 2**19
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """The outcome of `cross_validate`.

    Attributes
    ----------
    coverage
        The share of left-out rows inside their central 90 % prediction. It should be near 0.9.
    log_score, log_score_se
        The mean log-density of a left-out REFF, and its standard error as the parts' spread gives
        it. Among models of the same data, larger is better.
    parts
        For each part left out: its number of `rows`, `coverage`, `log_score`, and whether the fit
        without it `converged`.
    rows
        For each row: its `part`, its `reflectance`, the `predicted` mean, the `quantile` of the
        prediction at which it lies, and its `log_score`.
    """

    coverage: float
    log_score: float
    log_score_se: float
    parts: pd.DataFrame
    rows: xr.Dataset = field(repr=False)

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        return (
            f"{100 * self.coverage:.0f} % of the rows left out lie inside their "
            f"{100 * LEVEL:.0f} % prediction. The log score is {self.log_score:.2f} ± "
            f"{self.log_score_se:.2f} a row; larger is better."
        )

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, without the rows."""
        plain = {name: value for name, value in vars(self).items() if name != "rows"}
        return plain | {"parts": self.parts.to_dict("index")}

    def shown(self) -> list[Part]:
        """Give the parts, the verdict and any warning."""
        return [
            self.parts.round(3),
            self.verdict,
            Caution(_failures(list(self.parts["converged"]))),
        ]


def _failures(converged: list[bool]) -> str:
    failed = converged.count(False)
    return f"{failed} of the {len(converged)} fits did not converge; see parts." if failed else ""


def _ranges(values: np.ndarray, folds: int) -> np.ndarray:
    """Label each number by one of `folds` ranges that are about equally full."""
    edges = np.quantile(values, np.arange(1, folds) / folds, method="lower")
    grouping = Grouping.of(edges.searchsorted(values))
    limits = pd.Series(values).groupby(grouping.codes).agg(["min", "max"])
    names = np.array([f"{low:.4g} to {high:.4g}" for low, high in limits.values], dtype=object)
    return names[grouping.codes]


def _column(obs: xr.Dataset, by: str | ArrayLike) -> np.ndarray:
    if isinstance(by, str) and by not in obs.variables:
        hint = " Name them with group= (--column group=NAME)." if by == "group" else ""
        raise InputError(
            f"The observations have no {by!r}; leave out by fold, incidence, emergence, phase or "
            f"another of their coordinates.{hint}"
        )
    labels = np.ravel(obs[by] if isinstance(by, str) else by)
    if len(labels) != obs.sizes["obs"] or pd.isna(labels[Rows.present(obs)]).any():
        raise InputError(f"Give one label to each of the {obs.sizes['obs']} rows, none missing.")
    return labels[Rows.present(obs)]


def _parts(obs: xr.Dataset, by: str | ArrayLike, folds: int | None, seed: int) -> list[np.ndarray]:
    """Give each row's part, and a number by which to put the parts in order."""
    rng = stream(seed)
    if isinstance(by, str) and by == "fold":
        labels = rng.permutation(int(Rows.present(obs).sum())) % (folds or _USUAL_FOLDS)
        return [labels, labels]
    labels = _column(obs, by)
    is_quantity = labels.dtype.kind == "f" and not (isinstance(by, str) and by == "group")
    grouping = Grouping.of(labels.round(6) if is_quantity else labels)
    if grouping.count <= (folds or _MOST_PARTS):
        return [grouping.names[grouping.codes], labels if is_quantity else grouping.codes]
    if is_quantity:
        return [_ranges(labels, folds or _USUAL_FOLDS), labels]
    pooled = (rng.permutation(grouping.count) % (folds or _USUAL_FOLDS))[grouping.codes]
    names = np.array([f"fold {k}" for k in range(folds or _USUAL_FOLDS)], dtype=object)
    return [names[pooled], pooled]


def _averaged(prediction: Prediction) -> np.ndarray:
    """Give each row's predicted mean, its quantile, and its log-density."""
    weights = prediction.weights / prediction.weights.sum()
    averages = [(weights * x).sum(axis=(0, 1)) for x in (prediction.means, prediction.quantiles)]
    return np.array([*averages, logsumexp(prediction.logs + log_of(weights), axis=(0, 1))])


def _predict(fitted: Fitted, rows: Rows) -> np.ndarray:
    """Give each new row's predicted mean, its quantile, and its log-density."""
    draws = int(np.clip(_AFFORDABLE_VALUES // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
    step = min(_VALUES_AT_ONCE // draws, _ROWS_AT_ONCE)
    batches = [rows[start : start + step] for start in range(0, len(rows), step)]
    errors = fitted.error_posterior(draws).affordable(_MOST_DRAWS)
    return np.hstack([_averaged(each) for each in errors.predictions(batches)])


def predict_left_out(
    rows: Rows, specification: Specification, left_out: np.ndarray, seed: int, position: int
) -> tuple[np.ndarray, bool]:
    """Fit the other rows; give the left-out rows' predictions, and whether the fit converged."""
    kept, specification = after_first_pass(rows[~left_out], specification)
    others = rows[left_out]
    if specification.errors.changes_sigma and (first := kept.first_pass):
        law = specification.law
        others = others.with_values(
            others.values, first.brightness(law, others) * first.factors(law, others)
        )
    running = Running(int(stream(seed, position).integers(2**62)))
    budget = Sampling(target_ess=USABLE_ESS, draws=500).budget()
    sampled = finished(converge(SurfaceProblem(kept, specification), running, budget))
    predictions = _predict(Fitted(kept, specification, sampled.draws.values), others)
    return predictions, sampled.diagnostics.meet(USABLE_ESS, MAX_R_HAT)


@one_blas_thread
def leave_out_parts(
    obs: xr.Dataset,
    specification: Specification,
    by: str | ArrayLike,
    folds: int | None,
    running: Running,
) -> CrossValidation:
    """Do `cross_validate`, on checked options."""
    check_counts(2, folds=folds)
    rows = specification.rows_of(obs)
    part_of, order = _parts(specification.errors.with_sigma(obs), by, folds, running.seed)
    names = pd.unique(part_of[order.argsort(kind="stable")])
    if len(names) < 2:
        raise InputError(
            "All rows fall into one part, so none can be left out; choose another by=."
        )
    found = np.empty((3, len(rows)))

    def leave_out(position: int) -> bool:
        left_out = part_of == names[position]
        found[:, left_out], converged = predict_left_out(
            rows, specification, left_out, running.seed, position
        )
        return converged

    converged = running.map(leave_out, range(len(names)), "Leaving out each part")
    if not all(converged):
        warn(_failures(converged))
    predicted, quantiles, logs = found
    inside = np.abs(quantiles - 0.5) < LEVEL / 2
    table = pd.DataFrame({"coverage": inside, "log_score": logs}).groupby(part_of)
    parts = table.mean().assign(rows=table.size()).reindex(names).rename_axis("part")
    # Rows of one part err together, so the parts are what is independent.
    shares = parts["rows"] / len(rows) * (parts["log_score"] - logs.mean())
    columns = {"part": part_of, "reflectance": rows.values, "predicted": predicted}
    columns |= {"quantile": quantiles, "log_score": logs}
    angles = dict(zip(ANGLES, rows.angles, strict=True), phase=phase_angle(*rows.angles))
    return CrossValidation(
        coverage=float(inside.mean()),
        log_score=float(logs.mean()),
        log_score_se=math.sqrt((shares**2).sum() * len(names) / (len(names) - 1)),
        parts=parts[["rows", "coverage", "log_score"]].assign(converged=converged),
        rows=xr.Dataset(
            {name: ("obs", column) for name, column in columns.items()},
            {"obs": rows.labels, **{name: ("obs", angle) for name, angle in angles.items()}},
        ),
    )


def cross_validate(
    obs: xr.Dataset,
    by: str | ArrayLike = "fold",
    *,
    folds: int | None = None,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> CrossValidation:
    """Leave out each part of the data in turn, fit the rest, and score the prediction of the part.

    Parameters
    ----------
    obs
        The observations of one band or pixel.
    by
        What makes the parts: `"group"`, `"incidence"` or another coordinate, a label for each
        row, or `"fold"` for random parts. Those are the mildest test, since each row keeps its
        neighbours.
    folds
        The most parts. Beyond it, angles are cut into ranges and labels are pooled at random. By
        default up to 20 values each make a part, and more make 5 parts.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`.
    cores, random_seed, progressbar
        As for `fit`.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    running = Running.of(random_seed, cores, progressbar)
    return leave_out_parts(obs, specification, by, folds, running)
