"""Whether regions whose rows are known are one surface."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from pymc_hapke.analysis.likelihood_ratio import attribute, likelihood_ratio
from pymc_hapke.analysis.region_evidence import RegionEvidence
from pymc_hapke.analysis.separability import check_enough_rows
from pymc_hapke.analysis.simulated_p_values import check_simulations
from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.data.rows import Rows, labelled
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import by_draw, group
from pymc_hapke.inference.residuals import SURPRISING
from pymc_hapke.inference.run import Outcome, Sampling, run
from pymc_hapke.inference.sorting import Sorting
from pymc_hapke.inference.summary import USABLE_ESS, chain_doubts
from pymc_hapke.kinds.classes.differences import differences_of
from pymc_hapke.kinds.classes.fit import USUAL_BUDGET
from pymc_hapke.kinds.classes.posterior import ClassPosterior
from pymc_hapke.kinds.classes.sorted_route import problem_of, sample_sorted
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.problem import Problem
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.display import Displayed, Part
from pymc_hapke.support.errors import check_fractions, warn
from pymc_hapke.support.parallel import RandomSeed, Running, stream
from pymc_hapke.support.text import printable

_NEARLY_AS_GOOD = 4.0  # In chi²: a likelihood within a factor of 7.

_ALLOW_FOR_MISFIT = 'allow for that with noise="infer", misfit=True (--noise infer --misfit)'


@dataclass(frozen=True, eq=False, repr=False)
class RegionComparison(Displayed):
    """The outcome of `compare_regions`.

    Attributes
    ----------
    statistic
        How much chi² falls when each region has its own surface.
    p_value
        The chance of so large a fall, by simulation. It is NaN unless the errors are known.
    homogeneous
        Whether no difference was detected: by the p-value if there is one, or else by the evidence.
    differing
        The fewest parameters that account for the difference.
    alternatives
        Where one parameter is enough, others that would do nearly as well.
    parameters
        For each parameter, its best value in each region. If it alone were free to differ: the fall
        of chi² (`chi2_gain`), the `log_bayes_factor`, and the `least_seen` difference.
    fits
        An ArviZ result for each region, by label.
    verdict, notes
        The outcome in words, and what limits it.
    log_bayes_factor
        The log of the odds that the data add to a difference, or NaN under an improper prior.
    differences
        The mean, sd and quantiles of each region's parameters less the first region's.
    """

    statistic: float
    p_value: float
    homogeneous: bool
    differing: list[str]
    alternatives: list[str]
    parameters: pd.DataFrame
    verdict: str
    fits: dict[Any, InferenceResult]
    log_bayes_factor: float = math.nan
    differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Give plain values, without the fits."""
        plain = {name: value for name, value in vars(self).items() if name != "fits"}
        return plain | {
            "parameters": self.parameters.to_dict("index"),
            "differences": self.differences.reset_index().to_dict("records"),
        }

    def shown(self) -> list[Part]:
        """Give the tables, then the sentences."""
        return [self.parameters, self.differences, self.verdict, *self.notes]

    def __str__(self) -> str:
        return "\n".join([self.verdict, *self.notes])


class _Decision(NamedTuple):
    """What a test or the evidence found. `differing` is empty where that is no difference."""

    statistic: float
    p_value: float
    grounds: str
    differing: list[str]
    gains: dict[str, float]
    surfaces: np.ndarray


def _positions(rows: Rows) -> list[np.ndarray]:
    assert rows.members is not None
    return [np.flatnonzero(rows.members == k) for k in range(rows.members.max() + 1)]


def _by_simulation(
    rows: Rows, specification: Specification, running: Running, alpha: float, simulations: int
) -> _Decision:
    members, rows, rng = _positions(rows), rows.sorted_into(None), stream(running.seed)
    test = likelihood_ratio(
        rows, members, specification, rng, simulations, alpha, running.progressbar
    )
    differing, gains = attribute([rows[own] for own in members], specification, test, alpha)
    dof = len(rows) - len(members) * len(specification.free)
    if dof > 0 and chdtrc(dof, test.apart.chi2) < SURPRISING:
        warn(
            f"Even a surface for each region fits poorly (chi² {test.apart.chi2:.1f}, {dof} "
            "degrees of freedom). If sigma is understated, a row is bad or the law is off, the "
            f"p-value is too small; {_ALLOW_FOR_MISFIT}."
        )
    fall = test.pooled.chi2 - test.apart.chi2
    grounds = f"chi² falls by {fall:.1f}, p = {test.p_value:.2g} by simulation"
    differing = differing if test.p_value <= alpha else []
    return _Decision(fall, test.p_value, grounds, differing, gains, test.apart.surfaces)


def _by_evidence(evidence: RegionEvidence, alpha: float) -> _Decision:
    log_odds, needed = evidence.log_bayes_factor(evidence.apart), math.log(0.5 / alpha)
    sorting = evidence.sorting
    return _Decision(
        evidence.chi2_fall(evidence.apart),
        math.nan,
        f"the log of the odds on a difference is {log_odds:.1f}, and {needed:.1f} decides",
        evidence.differing() if log_odds > needed else [],
        {name: evidence.chi2_fall(peak) for name, peak in evidence.singly.items()},
        sorting.landscape.surfaces(sorting.peak.surfaces),
    )


def _notes(evidence: RegionEvidence, is_homogeneous: bool) -> Iterator[str]:
    errors = evidence.landscape.specification.errors
    hardly_overlap = evidence.hardly_overlap
    if hardly_overlap:
        remedy = "measure some directions in both"
        if "direction" not in errors.absorbed:
            remedy += f", or {_ALLOW_FOR_MISFIT}"
        yield (
            "The regions' directions hardly overlap, so a difference between them is hard to tell "
            f"from the law's misfit; {remedy}."
        )
    if hardly_overlap or is_homogeneous:
        yield (
            "The least difference in brightness that would have been seen is about "
            f"{100 * evidence.least_seen['brightness']:.2g} %; least_seen gives it for each "
            "parameter."
        )


def _fitted_apart(
    obs: xr.Dataset, rows: Rows, specification: Specification, running: Running
) -> list[InferenceResult]:
    places = np.flatnonzero(Rows.present(obs))
    each = (obs.isel(obs=places[own]) for own in _positions(rows))
    return [fit_surface(own, specification, Sampling(), running).with_warnings() for own in each]


def _fitted_together(obs: xr.Dataset, sorting: Sorting, running: Running) -> list[InferenceResult]:
    """Give each region its part of the joint draws, so that their differences are joint too."""
    problem = problem_of(sorting)
    values, diagnostics = sample_sorted(sorting, USUAL_BUDGET, running)
    named = problem.unpack(values)
    draws = by_draw(named, **{"class": np.arange(problem.classes)})
    whole = ClassPosterior(xr.DataTree.from_dict({"posterior": draws, **problem.data_groups()}))
    found = Findings.of([], whole.residuals)
    for message in (*chain_doubts(diagnostics, USABLE_ESS, 0), *found.narrowing, *found.cautions):
        warn(message)

    def part(own: Problem, label: int, _: Running) -> Outcome:
        posterior = by_draw(problem.of_class(named, label))
        return Outcome(own, posterior, xr.Dataset(), {}, {"method": "ensemble"})

    labels = range(problem.classes)
    return [as_arviz(run(problem.alone(k), k, running, obs, False, part)) for k in labels]


def _draws_of(fits: list[InferenceResult], free: list[str]) -> np.ndarray:
    """Give the fits' draws, of shape (parameter, draw, region)."""
    each = [group(fit, "posterior")[free].to_dataarray().values for fit in fits]
    return np.stack(each, axis=-1).reshape(len(free), -1, len(fits))


@one_blas_thread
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
    rows, errors, free = specification.rows_of(obs), specification.errors, specification.free
    if errors.are_known:
        check_simulations(simulations, alpha)
    else:
        specification.check_proper()
    check_enough_rows(rows, specification)
    rows, names = labelled(rows, obs, labels)
    evidence = None
    if not specification.improper:
        evidence = RegionEvidence.of(Sorting.of(rows, specification).searched())
    if errors.are_known or evidence is None:
        found = _by_simulation(rows, specification, running, alpha, simulations)
    else:
        found = _by_evidence(evidence, alpha)
    if evidence is None or (errors.are_known and errors.are_independent):
        fits = _fitted_apart(obs, rows, specification, running)
        # These are independent, though one seed gives them like Monte Carlo errors.
        draws = stream(running.seed, 4).permuted(_draws_of(fits, free), axis=1)
    else:
        fits = _fitted_together(obs, evidence.sorting, running)
        draws = _draws_of(fits, free)

    differing, gains = found.differing, found.gains
    close = [name for name in gains if gains[name] > max(gains.values()) - _NEARLY_AS_GOOD]
    alternatives = [name for name in close if name not in differing] if len(differing) == 1 else []
    finding = "No difference detected between the regions"
    if differing:
        otherwise = f" (or instead in {' or '.join(alternatives)})" if alternatives else ""
        finding = f"The regions differ in {', '.join(differing)}{otherwise}"
    columns = [f"region {printable(name)}" for name in names]
    index = pd.Index(specification.law.names, name="parameter")
    table = pd.DataFrame(found.surfaces.T, index, columns).loc[free]
    table["chi2_gain"] = pd.Series(gains)
    log_odds, notes = math.nan, []
    if evidence:
        table["log_bayes_factor"] = [evidence.log_bayes_factor(evidence.singly[x]) for x in free]
        table["least_seen"] = evidence.least_seen
        log_odds = evidence.log_bayes_factor(evidence.apart)
        notes = list(_notes(evidence, not differing))
    return RegionComparison(
        statistic=found.statistic,
        p_value=found.p_value,
        homogeneous=not differing,
        differing=differing,
        alternatives=alternatives,
        parameters=table,
        verdict=f"{finding}: {found.grounds}.",
        fits=dict(zip(names.tolist(), fits, strict=True)),
        log_bayes_factor=log_odds,
        differences=differences_of(dict(zip(free, draws, strict=True)), names.tolist(), "region"),
        notes=notes,
    )


def compare_regions(
    obs: xr.Dataset,
    labels: ArrayLike | str,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    gain: Size = None,
    alpha: float = 0.05,
    simulations: int = 999,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    robust: bool | float = False,
    misfit: bool | float = False,
) -> RegionComparison:
    """Test whether regions are the same surface, and say which parameters differ.

    With known sigmas, and any gain stated, a likelihood-ratio test decides. Under all other errors
    the evidence does.

    Parameters
    ----------
    obs
        The pooled observations.
    labels
        The region of each row, or the name of a coordinate that holds it.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`. Gains and misfit are common to the regions.
    alpha, simulations
        The level of the test, and the most simulated data sets that calibrate it. The evidence
        decides for a difference at odds of 0.5 / `alpha`.
    cores, random_seed, progressbar
        As for `fit`.
    """
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    running = Running.of(random_seed, cores, progressbar)
    return compare_labelled(obs, labels, specification, running, alpha, simulations)
