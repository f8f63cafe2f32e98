"""Searching for the directions with the least E, which `reweighting.py` estimates."""

import math
from itertools import product

import numpy as np

from pymc_hapke.analysis.planning import Plan
from pymc_hapke.analysis.reweighting import Reweighter, reweighter
from pymc_hapke.analysis.surfaces import Surfaces
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import PAPER_NOISE, Noise
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import Geometry, as_geometry, phase_angle
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.quantities import plain_float
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_counts
from pymc_hapke.support.parallel import RandomSeed, Running, progress

_USUAL_LIMIT = 75.0  # The search favours grazing angles, where the model is least trustworthy.
_AZIMUTHS = (0, 10, 25, 50, 90, 130, 155, 170, 180)  # Densest near the principal plane.
_MOST_CANDIDATES = 10_000  # So many still afford the fewest draws of twelve surfaces.
_MOST_DRAWS, _FEWEST_DRAWS = 6000, 600  # They trade time against noise in the scores.
_MOST_LIKELIHOODS = 80_000_000  # In single precision, 320 MB.
_FEWEST_CASES = 10  # Of surface and length. They meet each of the misfit's lengths twice.
_EXCHANGE_ROUNDS = 4  # They trade time against a better local optimum.


def _grid(max_incidence: float, max_emergence: float, min_phase: float) -> Geometry:
    def zeniths(limit: float, count: int) -> np.ndarray:
        # Reflectance changes fastest towards the horizon, so the steps shrink there.
        steps = np.linspace(1, 0, count) ** 1.5
        return np.unique([*np.floor(2 * limit * (1 - steps)) / 2, limit])

    incidences = zeniths(max_incidence, 7)
    # The nearest that the detector may come to the source shows the most of the opposition peak.
    beside = np.concatenate([incidences - min_phase, incidences + min_phase])
    emergences = zeniths(max_emergence, 12)
    directions = {
        (i, e, psi if i and e else 0) for i, e, psi in product(incidences, emergences, _AZIMUTHS)
    } | {(i, e, 0) for i, e in product(incidences, beside) if 0 <= e <= max_emergence}
    return Geometry(*np.transpose(sorted(directions)))


def reachable(
    candidates: Geometry | str | None,
    max_incidence: float | None,
    max_emergence: float | None,
    min_phase: float,
) -> Geometry:
    """Give the distinct candidates within an instrument's limits."""
    usual = _USUAL_LIMIT if candidates is None else np.nextafter(90.0, 0)
    limits = [
        usual if limit is None else plain_float(limit, "degree", "limit")
        for limit in (max_incidence, max_emergence)
    ]
    min_phase = plain_float(min_phase, "degree", "least phase angle")
    if not (all(0 <= limit < 90 for limit in limits) and min_phase >= 0):
        raise InputError(
            "The limits must lie in [0°, 90°), and the least phase angle at or above 0°."
        )
    pool = _grid(limits[0], limits[1], min_phase) if candidates is None else as_geometry(candidates)
    i, e, psi = angles = pool.angles
    allowed = (i <= limits[0]) & (e <= limits[1]) & (phase_angle(i, e, psi) >= min_phase - 1e-9)
    if not allowed.any():
        raise InputError(
            f"No direction has incidence ≤ {limits[0]:.4g}°, emergence ≤ {limits[1]:.4g}° and "
            f"phase ≥ {min_phase:g}°; relax a limit."
        )
    _, distinct = np.unique(angles[:, allowed], axis=1, return_index=True)
    if len(distinct) > _MOST_CANDIDATES:
        raise InputError(f"There are more than {_MOST_CANDIDATES:,} candidates; thin the list.")
    return pool[np.flatnonzero(allowed)[distinct]]


def _cases(plan: Plan) -> list[tuple[Plan, dict]]:
    """Pair the surfaces with the misfit's lengths, each about as often as it is likely."""
    cases, count = [], len(plan.truths)
    most = len(plan.specification.errors.at_each_length())
    each = min(math.ceil(_FEWEST_CASES / count), most)
    # Surfaces are often sorted, so neighbours in their list get lengths far apart.
    ranks = np.argsort(np.argsort(np.arange(count) % most, kind="stable"))
    for truth, rank in zip(plan.truths, ranks, strict=True):
        plans, chances = plan.by_length(truth)
        levels = (np.arange(each) + (rank + 0.5) / count) / each
        cases += [(plans[k], truth) for k in np.searchsorted(chances.cumsum(), levels)]
    return cases


def choose_directions(
    n: int, pool: Geometry, repeats: bool, plan: Plan, running: Running
) -> Geometry:
    """Do `design_geometry`, for a checked plan."""
    check_counts(n=n)
    if n > len(pool) and not repeats:
        raise InputError(
            f"Only {len(pool)} directions are within reach, fewer than {n}; relax a limit, or "
            "allow repeats=True (--repeats)."
        )
    chosen: list[int] = []
    reweighters: list[Reweighter] = []
    cases = _cases(plan)
    draws = int(np.clip(_MOST_LIKELIHOODS // (len(pool) * len(cases)), _FEWEST_DRAWS, _MOST_DRAWS))

    def redraw(step: int) -> None:
        reweighters.clear()
        seed = running.seed + step
        reweighters.extend(
            running.map(lambda case: reweighter(*case, pool, chosen, draws, seed), cases)
        )

    def best_addition(others: list[int]) -> int:
        scores = np.mean(running.map(lambda own: own.after_adding(others), reweighters), axis=0)
        if not repeats:
            scores[others] = np.inf
        return int(scores.argmin())

    # One direction has no others to adapt to, and shared errors make each round costly.
    is_single = n == 1 and not plan.specification.errors.are_independent
    steps = 1 if is_single else n * (1 + _EXCHANGE_ROUNDS)
    with progress("Designing", steps, running.progressbar) as advance:
        for step in range(steps):
            place = step % n
            doubled = step < n and step & (step - 1) == 0
            if doubled or place == 0:
                redraw(step)
            chosen[place : place + 1] = [best_addition(chosen[:place] + chosen[place + 1 :])]
            advance(1)
    return pool[sorted(chosen)]


def design_geometry(
    n: int,
    *,
    max_incidence: float | None = None,
    max_emergence: float | None = None,
    min_phase: float = 0.0,
    candidates: Geometry | str | None = None,
    repeats: bool = False,
    measured: InferenceResult | None = None,
    opposition: bool = True,
    surfaces: Surfaces | None = None,
    noise: Noise = PAPER_NOISE,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    gain: float | None = None,
    misfit: float | None = None,
) -> Geometry:
    """Find `n` directions with a small global E. Score them with `geometry_efficiency`.

    Directions are added one at a time and then exchanged, so the result is a local optimum.

    Parameters
    ----------
    n
        How many directions.
    max_incidence, max_emergence
        The instrument's limits: by default 75°, or none for your own `candidates`.
    min_phase
        The least phase angle, where the detector would shade the source.
    candidates
        The directions within reach. By default a grid of some 700 within the limits.
    repeats
        Allow a direction more than once. That averages its noise, but no gain or misfit.
    measured
        A fit of measurements already made; the result is then the next `n` to make.
    opposition, surfaces, noise, priors, fixed, variant, law, gain, misfit
        As for `geometry_efficiency`. The directions are one run, with one gain.
    cores, random_seed, progressbar
        As for `fit`.
    """
    pool = reachable(candidates, max_incidence, max_emergence, min_phase)
    errors = ErrorModel.of(gain=gain, misfit=misfit or False)
    specification = Specification.of(priors, fixed, variant, errors, law)
    plan = Plan.of(specification, noise, surfaces, opposition, measured)
    return choose_directions(n, pool, repeats, plan, Running.of(random_seed, cores, progressbar))
