"""A joint map: all cells in one posterior, laid out as a map of cells apart is."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from pymc_hapke.data.observations import batch_dims
from pymc_hapke.data.rows import Grouping
from pymc_hapke.inference.parts import PartsSampling, contrasts, diagnose_points, sample_parts
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.inference.residuals import PlainResiduals
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import statistics
from pymc_hapke.io.images.map_files import map_dims
from pymc_hapke.kinds.batch.layout import Status
from pymc_hapke.kinds.batch.workers import start_workers
from pymc_hapke.kinds.map.first_pass import FirstPass, tie_cells
from pymc_hapke.kinds.map.parts import CellParts, Gridding
from pymc_hapke.models.errors.of_parts import of_unknown_level
from pymc_hapke.models.parts.ties import Names, Ties
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics
from pymc_hapke.samplers.parts.chains import Mapper
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import Running, progress

JOINT_DRAWS = 400  # They give the limits of a region's 90 % interval to a tenth of its sd.
_STRAGGLERS = 0.005  # The share of the cells for which all the others do not run longer.
Layers = dict[str, xr.Variable]


@dataclass(frozen=True)
class JointOptions:
    """The options of `fit_map` for a joint map. See there."""

    shared: Names
    population: Names
    keep_draws: int = JOINT_DRAWS
    scheduler: Any = None
    sampling: PartsSampling = field(default_factory=PartsSampling)

    @classmethod
    def of(cls, shared: Names, population: Names, **given: Any) -> "JointOptions":
        """Check a user's options, of which None are those left unsaid."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in {"output", "chunk_size", "shortcut"} & given.keys():
            raise InputError(
                f"{name} is for cells that are fitted apart; leave it out, and save a joint map "
                "as .nc (ph.save_result)."
            )
        own = {name: given.pop(name) for name in ("keep_draws", "scheduler") if name in given}
        options = cls(shared, population, **own, sampling=PartsSampling(**given))
        check_counts(0, keep_draws=options.keep_draws)
        return options


@contextmanager
def _mapper(scheduler: Any) -> Iterator[Mapper | None]:
    if scheduler is None:
        yield None
        return
    with start_workers(scheduler, None, 0) as workers:
        yield workers.executor.map


def _by_cell(own: np.ndarray) -> Diagnostics:
    """Give the worst diagnostics among each cell's coordinates."""
    if not own.size:
        endless = np.full(own.shape[2], np.inf)
        return Diagnostics(endless, endless, np.ones(own.shape[2]))
    bulk, tail, r_hat = (x.reshape(own.shape[2:]) for x in diagnose_points(own))
    return Diagnostics(bulk.min(axis=1), tail.min(axis=1), r_hat.max(axis=1))


class _Judge:
    """Diagnoses the common coordinates and nearly all cells, and keeps what it last found."""

    common: Diagnostics
    cells: Diagnostics

    def __init__(self, ties: Ties) -> None:
        self._ties = ties

    def __call__(self, points: Point) -> Diagnostics:
        ties = self._ties
        own = [ties.by_part(name, points) for name in ties.own]
        self.common = diagnose_points(points.common)
        self.cells = _by_cell(np.stack(own, axis=-1) if own else points.own)
        levels = _STRAGGLERS, _STRAGGLERS, 1 - _STRAGGLERS
        most = [
            np.quantile(x, q, method="nearest") for x, q in zip(self.cells, levels, strict=True)
        ]
        return Diagnostics(*map(np.append, self.common, most))


def _variables(parts: CellParts, ties: Ties, points: Point, keep_draws: int) -> Layers:
    """Give the statistics of the parameters and gains, and some draws of every variable."""
    count, cells, layers = len(points.common), len(parts.values), {}
    kept = np.linspace(0, count - 1, min(keep_draws, count)).round().astype(int)
    for name, dims, draws in ties.variables(points):
        if keep_draws and dims == (ties.dim,):
            layers[name] = parts.on_grid(draws[kept].T, np.nan, "draw")
        elif keep_draws:
            layers[name] = xr.Variable((*dims, "draw"), draws[kept].T)
        if name in ties.specification.bounds:
            for kind, x in statistics(draws.reshape(count, -1).T).items():
                layers[f"{name}_{kind}"] = parts.on_grid(np.broadcast_to(x.astype(float), cells))
        if name == "group_gain":
            layers["group_gain_mean"] = xr.Variable(dims, draws.mean(axis=0))
            layers["group_gain_sd"] = xr.Variable(dims, draws.std(axis=0))
    return layers


def _common(parts: CellParts, first: FirstPass, points: Point, found: Diagnostics) -> Layers:
    """Give the table of the values that hold for the whole body."""
    ties, halves = first.density.ties, parts.halves()
    draws = np.array([x.value(points.common[:, k]) for k, x in enumerate(ties.scalars.values())])
    ess, size = np.minimum(found.ess_bulk, found.ess_tail), len(ties.scalars)
    table = statistics(draws.reshape(size, len(points.common))) if size else {}
    table |= {"r_hat": found.r_hat[:size], "ess": ess[:size]}
    layers = {f"shared_{kind}": xr.Variable("shared", x) for kind, x in table.items()}
    scores = np.full((size, len(halves)), np.nan)
    for name in ties.shared:
        sides = np.array(list(halves.values()))
        scores[ties.position(name)] = np.divide(*contrasts(first.density, first.point, name, sides))
    return layers | {
        "shared": xr.Variable("shared", np.array(list(ties.scalars), str)),
        "halves": xr.Variable("halves", list(halves)),
        "shared_contrast": xr.Variable(("shared", "halves"), scores),
    }


def _noise(parts: CellParts, first: FirstPass, keep_draws: int) -> Layers:
    """Give the inferred noise of a typical row: in each image, and in each cell."""
    levels, codes = first.noise_levels(parts), parts.grouping.codes[parts.present]
    by_group = pd.Series(levels[parts.present]).groupby(codes).median().to_numpy()
    by_cell = np.nanmedian(levels, axis=1)
    layers = {
        f"{NOISE.name}_{kind}": parts.on_grid(by_cell) for kind in ("mean", "q05", "q50", "q95")
    }
    layers[f"{NOISE.name}_sd"] = parts.on_grid(0 * by_cell)
    if keep_draws:
        layers[NOISE.name] = parts.on_grid(by_cell)
    return layers | {"group_noise": xr.Variable("group", by_group)}


def _patterns(parts: CellParts, first: FirstPass) -> Patterns:
    """Test the residuals of all cells that are not mixed."""
    errors, fit = first.density.ties.specification.errors, first.density.model(first.point)
    used = parts.present & ~first.is_mixed[:, None]
    sigma, dof = first.sigma[used], int(first.dof[~first.is_mixed].sum())
    scores = (first.density.rows.values - fit)[used] / sigma
    errors = of_unknown_level(errors) if errors.changes_sigma else errors
    moves, labels = np.empty((0, len(scores))), np.arange(len(scores))
    residuals = PlainResiduals(scores, labels, errors, fit[used] / sigma, moves, dof)
    residuals.angles = parts.angles[:, used]
    residuals.grouping = Grouping.of(parts.grouping.codes[used])
    return Patterns.of(residuals)


def _verdicts(parts: CellParts, first: FirstPass, judge: _Judge, target_ess: float) -> Layers:
    """Give each cell's best fit, tests, diagnostics and status."""
    ties, counts, cells = first.density.ties, parts.present.sum(axis=1), len(parts.values)
    r_hat = np.maximum(judge.cells.r_hat, judge.common.r_hat.max(initial=1))
    ess = np.minimum(*judge.cells[:2]).clip(max=np.min(judge.common[:2], initial=np.inf))
    status = np.where(counts < len(ties.free), Status.FEW_DIRECTIONS, Status.OK)
    status[~((r_hat <= MAX_R_HAT) & (ess >= target_ess))] = Status.NOT_CONVERGED
    between = np.where(first.dof >= 1, chdtrc(first.dof.clip(1), first.chi2), np.nan)
    patterns = _patterns(parts, first)
    floats = {f"{name}_best": ties.by_part(name, first.point) for name in ties.links} | {
        "chi2": first.chi2,
        "p_value": fisher(between, parts.of_pixels("p_value")),
        "r_hat": r_hat,
        "ess": ess,
        "direction_p_value": np.full(cells, patterns.direction.p_value),
        "group_p_value": np.full(cells, patterns.group.p_value),
    }
    return {name: parts.on_grid(x) for name, x in floats.items()} | {
        "n_observations": parts.on_grid(counts.astype(np.int32), 0),
        "structure": parts.on_grid(np.full(cells, patterns.flags, np.int8), 0),
        "mixed": parts.on_grid(first.is_mixed.astype(np.int8), 0),
        "status": parts.on_grid(status.astype(np.int8), Status.NO_DATA),
    }


def fisher(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Join two independent p-values by Fisher's method. Either may be NaN."""
    both = np.maximum(first * second, 1e-300)
    return np.where(np.isnan(both), np.fmin(first, second), both * (1 - np.log(both)))


def _fit_band(
    parts: CellParts, ties: Ties, options: JointOptions, running: Running, mapper: Mapper | None
) -> xr.Dataset:
    sampling, judge = options.sampling, _Judge(ties)
    sampling.check_room(2 * len(parts.values) * len(ties.own), "use larger cells, or share more")
    with progress("First pass (the first run ever also compiles)", None, running.progressbar):
        first = FirstPass.of(parts, ties)
    head = len(ties.tied), len(ties.scalars)
    sampled, _ = sample_parts(
        first.density, first.point, sampling, running, judge, head=head, mapper=mapper
    )
    points = Point(*(x.reshape(np.prod(x.shape[:2]), *x.shape[2:]) for x in sampled.points))
    layers = _variables(parts, ties, points, options.keep_draws)
    layers |= _common(parts, first, points, judge.common)
    layers |= _verdicts(parts, first, judge, sampling.target_ess)
    if NOISE.name in ties.specification.bounds:
        layers |= _noise(parts, first, options.keep_draws)
    result = parts.grid.assign(layers).assign(islands=parts.islands.shape[1])
    result["tilted"] = np.int8(first.density.tilt is not None)
    labels = ties.coords | {"group": parts.grouping.names}
    return result.assign_coords({dim: x for dim, x in labels.items() if dim in result.dims})


@one_blas_thread
def fit_jointly(
    obs: xr.Dataset,
    specification: Specification,
    gridding: Gridding,
    options: JointOptions,
    running: Running,
) -> xr.Dataset:
    """Fit a joint map of each band."""
    errors, bands = (
        specification.errors,
        [x for x in batch_dims(obs) if x not in (map_dims(obs) or ())],
    )
    if len(bands) > 1:
        raise InputError(f"A joint map cannot run over {bands}; select with obs.sel(...).")
    each = [obs.isel({bands[0]: k}) for k in range(obs.sizes[bands[0]])] if bands else [obs]
    maps = []
    with _mapper(options.scheduler) as mapper, np.errstate(all="ignore"):
        for band in each:
            parts = CellParts.of(band, errors, gridding)
            ties = tie_cells(parts, specification, options.shared, options.population)
            maps.append(_fit_band(parts, ties, options, running, mapper))
    result = (
        xr.concat(maps, bands[0], "all", "minimal", "override", join="outer") if bands else maps[0]
    )
    if bands:
        result = result.assign_coords({bands[0]: obs[bands[0]].variable})
    settings = specification.settings() | {"shared": ties.shared, "population": ties.population}
    settings |= asdict(options.sampling) | {"keep_draws": options.keep_draws}
    result.attrs = provenance(errors.with_sigma(obs), **settings, random_seed=running.seed)
    return result
