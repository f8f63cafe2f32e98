"""Fitting parts that share parameters: the optimum, the chains, and a test of what is shared."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.groups import SAMPLE_DIMS
from pymc_hapke.inference.summary import USABLE_ESS
from pymc_hapke.models.errors.model import STATED_SIGMA
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.ties import Ties
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.samplers.parts.bend import Bent
from pymc_hapke.samplers.parts.chains import Chains, Mapper, Sampled, joined
from pymc_hapke.samplers.parts.optima import climb
from pymc_hapke.samplers.parts.target import PartsTarget, Point
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import Running, progress, stream

USUAL_TUNE = 250
SCOUTS = 8  # Parts from which the search starts. More would only cost time.
_USUAL_DRAWS = 600  # With fewer, chance alone would lift one R-hat in thousands above 1.01.
_SETTLINGS = 8
_SETTLED = 0.1  # A change in the logarithm of a family's size.
_MARGIN = 1.25  # On R-hat's excess, so that what is derived from the coordinates passes too.
_MOST_BYTES = 2**32
_MOST_IN_DOUBLE = 2_000_000  # More draws of the parts are kept in single precision.


@dataclass(frozen=True)
class PartsSampling:
    """The options that concern the sampler. See `fit_spectrum`."""

    draws: int | None = None
    tune: int = USUAL_TUNE
    chains: int = 4
    target_ess: float = USABLE_ESS
    max_effort: int = 16

    def __post_init__(self) -> None:
        check_counts(0, tune=self.tune)
        check_counts(chains=self.chains)
        self.budget()

    def budget(self) -> Budget:
        """Fill in the defaults."""
        wanted = max(_USUAL_DRAWS, math.ceil(min(3 * self.target_ess, 1e8) / self.chains))
        draws = wanted if self.draws is None else self.draws
        return Budget(draws, self.chains, self.target_ess, self.max_effort)

    def check_room(self, values: int, remedy: str) -> None:
        """Refuse a result of so many values a draw, if memory could not hold it."""
        if (size := 4 * values * self.chains * self.budget().draws) > _MOST_BYTES:
            raise InputError(f"The draws would take {size / 2**30:.0f} GB; {remedy}.")


def scouted_start(ties: Ties, scouts: Sequence[Rows]) -> Point:
    """Start from the best of many least-squares fits to a few parts, each with its own albedo."""
    specification = ties.specification.with_errors(STATED_SIGMA)
    albedo = [name for name in specification.free[:1] if name not in ties.shared]
    best = LeastSquares(scouts, specification, albedo).solve(np.random.default_rng(0))
    return ties.start(dict(zip(specification.law.names, np.median(best.surfaces, 0), strict=True)))


def optimum(
    density: PartsDensity, point: Point, rounds: int = _SETTLINGS
) -> tuple[PartsDensity, Point]:
    """Climb from a point, and give the density in the coordinates that suit where that ends."""
    for _ in range(rounds):
        density = replace(density, stretch=None)
        found = climb(density, point, held=density.ties.size_positions)
        if not np.isfinite(density(found.at(None)).total).all():
            raise InputError(
                "No surface within the priors can give these measurements; check their unit and "
                "fill values, or widen the priors."
            )
        density, point = density.settled(found)
        if (np.abs(point.common - found.common) < _SETTLED).all():
            break
    return density, point


def diagnose_points(coordinates: np.ndarray) -> Diagnostics:
    """Diagnose each coordinate of an array on (chain, draw, ...), a few at a time."""
    if not coordinates.size:
        return Diagnostics(*np.empty((3, 0)))
    flat = np.moveaxis(coordinates.reshape(*coordinates.shape[:2], -1), 2, 0)
    pieces = np.array_split(flat, math.ceil(len(flat) / 256))
    return Diagnostics(*np.hstack([diagnose(np.ascontiguousarray(x, float)) for x in pieces]))


def sample_parts(
    density: PartsTarget,
    start: Point,
    sampling: PartsSampling,
    running: Running,
    judge: Callable[[Point], Diagnostics],
    *,
    head: tuple[int, int],
    volumes: np.ndarray | None = None,
    mapper: Mapper | None = None,
) -> tuple[Sampled, int]:
    """Sample from an `optimum` until what `judge` finds meets the budget, and give the effort.

    `head` counts the first coordinates that are the law's, and those that come before any
    coefficient. `volumes` and `mapper` are as for `Chains`.
    """
    budget, mapper = sampling.budget(), mapper or running.map
    if head[0] and volumes is None:  # Integrated parts leave a wide posterior, which jumps suit.
        with np.errstate(all="ignore"):
            density = Bent.along(density, start, *head, stream(running.seed, 4))
    jumping = 0 if volumes is None else head[0]
    chains = Chains(density, start, budget.chains, running.seed, mapper, volumes, jumping)
    with progress("Tuning", sampling.tune, running.progressbar) as advance:
        chains.tune(sampling.tune, advance)

    so_far: tuple[Sampled, int] | None = None

    def attempt(effort: int) -> tuple[Sampled, Diagnostics]:
        nonlocal so_far
        label = "Sampling" if effort == 1 else f"Sampling, {effort} times as long"
        kept = budget.draws * so_far[1] // effort if so_far else 0
        with progress(label, (budget.draws - kept) * effort, running.progressbar) as advance:
            sampled = chains.run(budget.draws - kept, advance, thinning=effort)
        chains.learn(sampled)
        sampled = sampled._replace(points=density.plain(sampled.points))
        if so_far:
            sampled = joined([so_far[0].thinned(kept), sampled], axis=1)
        so_far, found = (sampled, effort), judge(sampled.points)
        return sampled, found._replace(r_hat=1 + _MARGIN * (found.r_hat - 1))

    sampled, _, effort = budget.spend(attempt)
    return sampled, effort


def labelled(ties: Ties, points: Point, parts: xr.DataArray) -> xr.Dataset:
    """Give points on (chain, draw) as the PyMC model's variables, for parts of these labels."""
    if points.own.size < _MOST_IN_DOUBLE:
        points = Point(points.common, points.own.astype(float))
    variables = {name: ((*SAMPLE_DIMS, *dims), x) for name, dims, x in ties.variables(points)}
    counts = dict(zip(SAMPLE_DIMS, map(np.arange, points.common.shape), strict=False))
    return xr.Dataset(variables, counts | ties.coords | {ties.dim: parts})


def contrasts(
    density: PartsDensity, point: Point, name: str, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate how a shared parameter differs between two sides, from the slopes at an optimum.

    `sides` has the shape (split, part). For each split this gives the true side's excess over the
    false side, and its standard error, on the unbounded scale and with all else left to adjust.
    """
    ties, arrow = density.ties, density.arrow(point)
    names = list(ties.links)
    k, own = names.index(name), [names.index(other) for other in ties.own]
    slopes, seen = density.linearised(point)
    gram, border = seen.own, seen.border
    # Each part's score for a value of its own, and its curvatures, once its own have adjusted.
    with_own, left = gram[:, k, own], density(point.at(None)).slope.at(0)
    passed = (arrow.own_covariance @ with_own[..., None])[..., 0]
    scores = slopes[:, k] - np.vecdot(passed, left.own)
    precisions = gram[:, k, k] - np.vecdot(passed, with_own)
    couplings = (signs := sides - 0.5) @ (border[:, k] + (with_own[:, None] @ arrow.shear)[:, 0])
    precision = signs**2 @ precisions - np.vecdot(couplings @ arrow.covariance, couplings)
    precision = precision.clip(1e-12)
    return (signs @ scores - couplings @ arrow.solve(left).common) / precision, precision**-0.5
