"""A likelihood-ratio test between regions whose rows are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from pymc_hapke.analysis.separability import SIMULATION_STARTS, check_testable
from pymc_hapke.analysis.simulated_p_values import calibrated_p_value, check_simulations
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.residuals import SURPRISING
from pymc_hapke.inference.run import Sampling
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.least_squares import RANDOM_STARTS, LeastSquares, Optimum
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_fractions, warn
from pymc_hapke.support.parallel import RandomSeed, Running, stream
from pymc_hapke.support.text import printable

_NEARLY_AS_GOOD = 4.0  # In chi²: a likelihood within a factor of 7.


@dataclass(frozen=True, eq=False)
class RegionComparison:
    """The outcome of `compare_regions`.

    Attributes
    ----------
    statistic
        How much chi² falls when each region has its own surface.
    p_value, homogeneous
        The chance of so large a fall, by simulation, and whether no difference was detected.
    differing
        The fewest parameters that account for the difference.
    alternatives
        Where one parameter is enough, others that would do nearly as well.
    parameters
        For each parameter, its best value in each region, and the fall of chi² when it alone is
        free to differ (`chi2_gain`).
    fits
        An ArviZ result for each region, by label.
    verdict
        The outcome in words.
    """

    statistic: float
    p_value: float
    homogeneous: bool
    differing: list[str]
    alternatives: list[str]
    parameters: pd.DataFrame
    verdict: str
    fits: dict[Any, InferenceResult] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, without the fits."""
        plain = {name: value for name, value in vars(self).items() if name != "fits"}
        return plain | {"parameters": self.parameters.to_dict("index")}

    def __str__(self) -> str:
        return self.verdict


class LikelihoodRatio(NamedTuple):
    """The best single surface, the best surface of each region, and the p-value between them."""

    pooled: Optimum
    apart: Optimum
    p_value: float


def likelihood_ratio(
    rows: Rows,
    members: Sequence[np.ndarray],
    specification: Specification,
    rng: np.random.Generator,
    simulations: int,
    alpha: float,
    progressbar: bool = False,
) -> LikelihoodRatio:
    """Test between regions given by the positions of their rows."""
    gain = specification.errors.factor_spread

    def both(data: Rows, guesses: Sequence[np.ndarray], starts: int) -> tuple[Optimum, Optimum]:
        pooled = LeastSquares([data], specification).solve(rng, guesses, random_starts=starts)
        if gain:  # Regions that share a group share its gain.
            search = LeastSquares([data[own] for own in members], specification, specification.free)
            alone = [pooled.surfaces, each_alone(data, pooled, starts).surfaces]
            return pooled, search.solve(rng, alone, random_starts=0)
        return pooled, each_alone(data, pooled, starts)

    def each_alone(data: Rows, pooled: Optimum, starts: int) -> Optimum:
        regions = [
            LeastSquares([data[own]], specification).solve(
                rng, pooled.surfaces, random_starts=starts
            )
            for own in members
        ]
        surfaces = np.concatenate([region.surfaces for region in regions])
        return Optimum(sum(region.chi2 for region in regions), surfaces)

    pooled, apart = both(rows, [], RANDOM_STARTS)

    def statistic(data: Rows) -> float:
        one, several = both(data, list(pooled.surfaces), SIMULATION_STARTS)
        return one.chi2 - several.chi2

    model = evaluator(specification.law)(pooled.surfaces[0], rows.table)
    fall = pooled.chi2 - apart.chi2
    p_value = calibrated_p_value(
        fall, statistic, rows, model, rng, simulations, alpha, progressbar, gain
    )
    return LikelihoodRatio(pooled, apart, p_value)


def _attribute(
    groups: list[Rows], specification: Specification, test: LikelihoodRatio, alpha: float
) -> tuple[list[str], dict[str, float]]:
    """Free one parameter after another until the rest add nothing, and give each one's own gain."""
    guesses = [test.pooled.surfaces, test.apart.surfaces]

    def chi2_with_each(freed: list[str]) -> dict[str, float]:
        return {
            name: LeastSquares(groups, specification, [*freed, name]).solve(stream(0), guesses).chi2
            for name in specification.free
            if name not in freed
        }

    freed: list[str] = []
    trials = chi2_with_each(freed)
    gains = {name: max(test.pooled.chi2 - chi2, 0.0) for name, chi2 in trials.items()}
    while trials:
        freed.append(name := min(trials, key=trials.__getitem__))
        dof = (len(trials) - 1) * (len(groups) - 1)
        if not dof or chdtrc(dof, max(trials[name] - test.apart.chi2, 0.0)) >= alpha:
            break
        trials = chi2_with_each(freed)
    return freed, gains


def compare_labelled(
    obs: xr.Dataset,
    labels: ArrayLike | str,
    specification: Specification,
    running: Running,
    alpha: float,
    simulations: int = 999,
) -> RegionComparison:
    """Do `compare_regions`, on checked options."""
    check_fractions(alpha=alpha)
    check_simulations(simulations, alpha)
    rows = specification.rows_of(obs)
    check_testable(rows, specification)
    if isinstance(labels, str) and labels not in obs.variables:
        raise InputError(
            f"The observations have no coordinate {labels!r}; give a label for each row."
        )
    regions = np.asarray(obs[labels] if isinstance(labels, str) else labels)
    if regions.shape != (obs.sizes["obs"],) or pd.isna(regions).any():
        raise InputError(f"Give one label to each of the {obs.sizes['obs']} rows, none missing.")
    present = Rows.present(obs)
    codes, names = pd.factorize(regions[present])
    if len(names) < 2:
        raise InputError("All rows have the same label; there must be two regions or more.")
    members = [np.flatnonzero(codes == code) for code in range(len(names))]

    test = likelihood_ratio(
        rows, members, specification, stream(running.seed), simulations, alpha, running.progressbar
    )
    statistic = test.pooled.chi2 - test.apart.chi2
    homogeneous = test.p_value > alpha
    differing, gains = _attribute([rows[own] for own in members], specification, test, alpha)
    close = [name for name in gains if gains[name] > max(gains.values()) - _NEARLY_AS_GOOD]
    alternatives = [name for name in close if name not in differing] if len(differing) == 1 else []
    if homogeneous:
        differing, alternatives = [], []
        finding = "No difference detected between the regions"
    else:
        otherwise = f" (or instead in {' or '.join(alternatives)})" if alternatives else ""
        finding = f"The regions differ in {', '.join(differing)}{otherwise}"
    dof = len(rows) - len(names) * len(specification.free)
    if dof > 0 and chdtrc(dof, test.apart.chi2) < SURPRISING:
        warn(
            f"Even a surface for each region fits poorly (chi² {test.apart.chi2:.1f}, {dof} "
            "degrees of freedom). If sigma is understated or a row is bad, the p-value is too "
            "small."
        )

    columns = [f"region {printable(name)}" for name in names]
    table = pd.DataFrame(
        test.apart.surfaces.T, pd.Index(specification.law.names, name="parameter"), columns
    )
    places = np.flatnonzero(present)
    return RegionComparison(
        statistic=statistic,
        p_value=test.p_value,
        homogeneous=homogeneous,
        differing=differing,
        alternatives=alternatives,
        parameters=table.loc[specification.free].assign(chi2_gain=pd.Series(gains)),
        verdict=f"{finding}: chi² falls by {statistic:.1f}, p = {test.p_value:.2g} by simulation.",
        fits={
            name: fit_surface(
                obs.isel(obs=places[own]), specification, Sampling(), running
            ).with_warnings()
            for name, own in zip(names.tolist(), members, strict=True)
        },
    )


def compare_regions(
    obs: xr.Dataset,
    labels: ArrayLike | str,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: Noise | None = None,
    gain: float | None = None,
    alpha: float = 0.05,
    simulations: int = 999,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
) -> RegionComparison:
    """Test whether regions are the same surface, and say which parameters differ.

    Parameters
    ----------
    obs
        The pooled observations, with a known sigma.
    labels
        The region of each row, or the name of a coordinate that holds it.
    priors, fixed, variant, law, noise, gain
        As for `build_model`.
    alpha, simulations
        The level of the test, and the most simulated data sets that calibrate it.
    cores, random_seed, progressbar
        As for `fit`.
    """
    specification = Specification.of(priors, fixed, variant, ErrorModel.of(noise, gain=gain), law)
    running = Running.of(random_seed, cores, progressbar)
    return compare_labelled(obs, labels, specification, running, alpha, simulations)
