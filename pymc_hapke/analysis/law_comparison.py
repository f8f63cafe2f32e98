"""Which law describes the data best, and whether the data can tell."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp, stdtrit

from pymc_hapke.analysis.cross_validation import leave_out_parts, predict_left_out
from pymc_hapke.analysis.evidence import evidence_of
from pymc_hapke.compat import InferenceResult, as_arviz, pointwise_loo
from pymc_hapke.data.curve import CurveData, curves_of
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.fit import fit_curves, sample_body
from pymc_hapke.kinds.curve.fitted import FittedBody
from pymc_hapke.kinds.curve.problem import CurveProblem
from pymc_hapke.kinds.curve.specification import ASTEROID_VARIANT, Assumptions, curve_law
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.disk_rule import relative_brightness
from pymc_hapke.photometry.geometry import ANGLES, phase_angle
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import HAPKE, LAWS, choose_law, name_of, named_law
from pymc_hapke.photometry.phase_systems import SYSTEMS
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.display import Caution, Displayed, Part
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress
from pymc_hapke.support.text import counted

Laws: TypeAlias = Sequence[str | ReflectanceLaw] | Mapping[str, str | ReflectanceLaw] | None

_SAMPLING = Sampling(draws=1000)
_MOST_ROWS_FOR_LOO = 1000
_HEAVIEST_TAIL = 0.7
_MOST_REFITS = 12
_SMALL_LEAD = 4.0  # Below it the standard error of a difference is itself unreliable.


class LawComparison(Displayed, pd.DataFrame):
    """The outcome of `compare_laws`: a DataFrame with a row for each law, the best first.

    Its columns are `elpd`, the summed log-density of rows left out of the fit; `elpd_diff`, by how
    much that trails the best, with its standard error `diff_se`; `tied`, whether that is too
    little to count; `log_evidence` with its Monte Carlo error `evidence_se`; the relative
    `scatter` about the best fit; the number of free `parameters`; and `converged`.

    Attributes
    ----------
    verdict, warnings
        The outcome in words, and reasons to doubt it.
    fits
        Each law's ArviZ result, by name.
    residuals
        Data over best fit, less 1, on the dimensions (law, obs).
    """

    _metadata: ClassVar[list[str]] = ["verdict", "warnings", "fits", "residuals"]
    verdict: str
    warnings: list[str]
    fits: dict[str, InferenceResult]
    residuals: xr.DataArray

    def shown(self) -> list[Part]:
        """Give the table, the verdict and the warnings."""
        return [pd.DataFrame(self), self.verdict, *map(Caution, self.warnings)]

    @property
    def is_decided(self) -> bool:
        """Whether the best law leads all others by more than the error."""
        return bool(self["tied"].sum() == 1)


@dataclass(frozen=True, eq=False)
class _Contender:
    """A fitted law, and each row's log-density when it is left out.

    `parts` labels the rows that err together. `doubtful` lists those whose score may be too high.
    """

    result: InferenceResult
    summary: FitSummary
    scores: np.ndarray
    parts: np.ndarray
    doubtful: np.ndarray
    converged: bool

    @property
    def best(self) -> BestFit:
        return self.summary.best_fit

    @property
    def deviations(self) -> np.ndarray:
        """The data less the best fit and any gains. A misfit is the law's own fault, and stays."""
        return (
            self.best.fitted.rows.values - self.best.model - self.best.shared_parts.get("gain", 0)
        )

    @property
    def fractions(self) -> xr.DataArray:
        """The deviations as fractions of the best fit, with their rows' angles."""
        rows = self.best.fitted.rows
        with np.errstate(divide="ignore", invalid="ignore"):
            return _on_rows(self.deviations / np.abs(self.best.model), rows.labels, rows.angles)

    def measures(self, running: Running) -> tuple[float, float, float, int]:
        """Give the log-evidence, its error, the relative scatter and the number of parameters."""
        fitted = self.best.fitted
        scatter = float(np.linalg.norm(self.deviations) / np.linalg.norm(self.best.model))
        return (
            *evidence_of(fitted.problem, fitted, running),
            scatter,
            len(fitted.specification.free),
        )

    def lag_behind(self, leader: "_Contender") -> tuple[float, float, bool]:
        """Give the difference in elpd, its standard error, and whether it is too small to count."""
        gaps = leader.scores - self.scores
        by_part = pd.Series(gaps - gaps.mean()).groupby(self.parts).sum()
        freedom = max(len(by_part) - 1, 1)
        error = math.sqrt((by_part**2).sum() * len(by_part) / freedom)
        limit = max(_SMALL_LEAD, stdtrit(freedom, 0.975) * error)
        return gaps.sum(), error, bool(gaps.sum() < limit)

    def with_refits(self, seed: int) -> "_Contender":
        """Score the doubtful rows exactly, by fitting without each."""
        fitted, scores = self.best.fitted, self.scores.copy()
        converged = self.converged
        for row in self.doubtful:
            left_out = np.arange(len(scores)) == row
            found, sound = predict_left_out(
                fitted.rows.unwidened(), fitted.specification, left_out, seed, row
            )
            scores[row], converged = found[-1].item(), converged and sound
        return replace(self, scores=scores, doubtful=self.doubtful[:0], converged=converged)


@dataclass(frozen=True, eq=False)
class _CurveContender(_Contender):
    """A law that is fitted to a phase curve."""

    fit: FittedBody

    @classmethod
    def of(cls, data: CurveData, assumed: Assumptions, running: Running) -> "_CurveContender":
        models = assumed.models(curves_of(data))
        if len(Body.each_of(models)) > 1:
            raise InputError("This holds several objects; select one, as with where= (--where).")
        posterior = fit_curves(data, models, _SAMPLING, running, log_likelihood=True)
        result, summary, (fit,) = as_arviz(posterior.result), posterior.summary, posterior.fits
        (scores, tails), rows = pointwise_loo(result), np.arange(summary.n_observations)
        parts = fit.body.groupings[0].codes if "night" in fit.judged.errors.absorbed else rows
        doubtful = rows[~(tails <= _HEAVIEST_TAIL)]
        return cls(result, summary, scores, parts, doubtful, summary.converged, fit)

    @property
    def fractions(self) -> xr.DataArray:
        judged = self.fit.judged
        return _on_rows(relative_brightness(np, self.fit.scatter) - 1, judged.labels, judged.angles)

    def measures(self, running: Running) -> tuple[float, float, float, int]:
        problem, scatter = CurveProblem(self.fit.body), math.sqrt((self.fractions**2).mean())
        count = problem.dimension - len(problem.specification.errors.parameters)
        return *evidence_of(problem, self.fit, running), scatter, count

    def with_refits(self, seed: int) -> "_Contender":
        scores, converged, budget = self.scores.copy(), self.converged, _SAMPLING.budget()
        for row in self.doubtful:
            without, sampled = sample_body(self.fit.body.ignoring(row), Running(seed), budget)
            logs = replace(without, body=self.fit.body).log_likelihood()[:, row]
            scores[row] = logsumexp(logs) - math.log(len(logs))
            converged = converged and budget.is_met(sampled.diagnostics)
        return replace(self, scores=scores, doubtful=self.doubtful[:0], converged=converged)


def _on_rows(values: np.ndarray, labels: np.ndarray, angles: Any) -> xr.DataArray:
    named = dict(zip(ANGLES, angles, strict=True), phase=phase_angle(*angles))
    coords = {"obs": labels, **{name: ("obs", x) for name, x in named.items()}}
    return xr.DataArray(values, coords, "obs", "residuals")


def _contender(
    obs: xr.Dataset,
    specification: Specification,
    by: str | ArrayLike | None,
    folds: int | None,
    running: Running,
) -> _Contender:
    posterior = fit_surface(obs, specification, _SAMPLING, running, log_likelihood=by is None)
    summary = posterior.summary
    result, rows = as_arviz(posterior.result), np.arange(summary.n_observations)
    if by is None:
        scores, tails = pointwise_loo(result)
        doubtful = rows[~(tails <= _HEAVIEST_TAIL)]
        return _Contender(result, summary, scores, rows, doubtful, summary.converged)
    validation = leave_out_parts(obs, specification, by, folds, running)
    parts = rows if isinstance(by, str) and by == "fold" else validation.rows["part"].values
    converged = summary.converged and bool(validation.parts["converged"].all())
    scores = validation.rows["log_score"].values
    return _Contender(result, summary, scores, parts, rows[:0], converged)


def _ranked(contenders: Mapping[str, _Contender]) -> dict[str, _Contender]:
    return dict(sorted(contenders.items(), key=lambda entry: -entry[1].scores.sum()))


def _leaders(ranked: Mapping[str, _Contender]) -> list[str]:
    """Name the best law, and those that the data cannot tell from it."""
    leader = next(iter(ranked.values()))
    return [name for name, contender in ranked.items() if contender.lag_behind(leader)[2]]


def _settled(contenders: Mapping[str, _Contender], seed: int) -> dict[str, _Contender]:
    """Refit the leaders' doubtful rows. The others' would only fall further behind."""
    ranked = _ranked(contenders)
    while unsettled := [n for n in _leaders(ranked) if 0 < len(ranked[n].doubtful) <= _MOST_REFITS]:
        ranked = _ranked(ranked | {unsettled[0]: ranked[unsettled[0]].with_refits(seed)})
    return ranked


def _doubts(ranked: Mapping[str, _Contender]) -> Iterator[str]:
    leader, *_ = leaders = _leaders(ranked)
    for message in ranked[leader].summary.warnings:
        yield f"Of the best law, {leader}: {message}"
    if stuck := [name for name, contender in ranked.items() if not contender.converged]:
        yield f"A fit of {', '.join(stuck)} did not converge, so its place is uncertain."
    for name in leaders:
        if count := len(ranked[name].doubtful):
            yield (
                f"The score of {name} is unreliable in {counted(count, 'row')} (Pareto k above "
                f'{_HEAVIEST_TAIL}); cross-validate with by="fold" (--by fold).'
            )


def _verdict(table: pd.DataFrame) -> str:
    first, second, *_ = table.index
    if len(tied := table.index[table["tied"]]) > 1:
        simplest = table.loc[tied, "parameters"].idxmin()
        return (
            f"The data cannot tell {', '.join(tied[:-1])} and {tied[-1]} apart. None of these has "
            f"fewer parameters than {simplest}."
        )
    lead, error = table.loc[second, ["elpd_diff", "diff_se"]]
    return f"{first} predicts best, and leads {second} by {lead:.1f} ± {error:.1f} in elpd."


def _comparison(ranked: Mapping[str, _Contender], running: Running) -> LawComparison:
    leader = next(iter(ranked.values()))
    columns = ["elpd", "elpd_diff", "diff_se", "tied", "log_evidence", "evidence_se", "scatter"]
    entries = [
        (
            each.scores.sum(),
            *each.lag_behind(leader),
            *each.measures(running),
            each.converged,
        )
        for each in ranked.values()
    ]
    names = pd.Index(list(ranked), name="law")
    comparison = LawComparison(entries, names, [*columns, "parameters", "converged"])
    comparison.verdict, comparison.warnings = _verdict(comparison), list(_doubts(ranked))
    comparison.fits = {name: each.result for name, each in ranked.items()}
    comparison.residuals = xr.concat([each.fractions for each in ranked.values()], names)
    return comparison


def _with_options(
    laws: Any, chosen: list[ReflectanceLaw], priors: Priors, fixed: Fixed, sizes: list[str]
) -> dict[str, tuple[ReflectanceLaw, Priors, Fixed]]:
    """Name the laws. A prior or a fixed value serves each law with that parameter."""
    names = list(map(str, laws) if isinstance(laws, Mapping) else map(name_of, chosen))
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"Give two or more laws with different names, not {', '.join(names)}.")
    known = {*sizes, *(name for law in chosen for name in law.names)}
    if unknown := sorted({*(priors or ()), *(fixed or ())} - known):
        raise InputError(f"None of these laws has a parameter {unknown[0]!r}; leave it out.")

    def own(options: Priors, law: ReflectanceLaw) -> dict[str, Any]:
        return {name: x for name, x in (options or {}).items() if name in (*law.names, *sizes)}

    return {n: (x, own(priors, x), own(fixed, x)) for n, x in zip(names, chosen, strict=True)}


def _listed(laws: Any) -> list[Any]:
    if isinstance(laws, str | ReflectanceLaw):
        return [laws]
    return list(laws.values() if isinstance(laws, Mapping) else laws)


def specifications_of(
    laws: Laws, priors: Priors, fixed: Fixed, variant: Variant, errors: ErrorModel
) -> dict[str, Specification]:
    """Check a user's options."""
    hapke = choose_law(None, variant)
    chosen = [
        hapke if isinstance(law, str) and named_law(law) == PAPER_VARIANT else choose_law(law)
        for law in _listed(LAWS if laws is None else laws)
    ]
    sizes = [parameter.name for parameter in errors.parameters]
    each = _with_options(laws, chosen, priors, fixed, sizes)
    return {
        name: Specification.of(own_priors, held, errors=errors, law=law)
        for name, (law, own_priors, held) in each.items()
    }


def _ranking(
    makers: Mapping[str, Callable[[Running], _Contender]], running: Running
) -> LawComparison:
    contenders, quiet = {}, replace(running, progressbar=False)
    with progress("Fitting each law", len(makers), running.progressbar) as advance:
        for name, make in makers.items():
            contenders[name] = make(quiet)
            advance(1)
        ranked = _settled(contenders, running.seed)
    comparison = _comparison(ranked, quiet)
    for message in comparison.warnings:
        warn(message)
    return comparison


@one_blas_thread
def rank_curve_laws(
    data: CurveData, laws: Laws, assumed: Assumptions, running: Running
) -> LawComparison:
    """Do `rank_laws` for a phase curve, whose filters share all of each law's parameters.

    The law that is `assumed` is what `"hapke"` stands for.
    """
    if laws is None:
        has_sky = "ra" in data and "dec" in data
        laws = [HAPKE, *(name for name, x in SYSTEMS.items() if has_sky or not x.has_pole)]
    hapke = ASTEROID_VARIANT if assumed.law == PAPER_VARIANT else assumed.law
    chosen = [hapke if x == HAPKE else curve_law(x, ASTEROID_VARIANT) for x in _listed(laws)]
    each = _with_options(laws, chosen, assumed.priors, assumed.fixed, ["noise", "gain"])
    makers = {
        name: partial(
            _CurveContender.of,
            data,
            replace(assumed, law=x, priors=priors, fixed=fixed, shared=x.names),
        )
        for name, (x, priors, fixed) in each.items()
    }
    return _ranking(makers, running)


@one_blas_thread
def rank_laws(
    obs: xr.Dataset,
    specifications: Mapping[str, Specification],
    by: str | ArrayLike | None,
    folds: int | None,
    running: Running,
) -> LawComparison:
    """Do `compare_laws` on checked options, but leave it to the caller to speak of a tie."""
    row_count = len(next(iter(specifications.values())).rows_of(obs))
    if row_count < 2:
        raise InputError("With one row none can be left out; compare laws on more directions.")
    if by is None and (folds or row_count > _MOST_ROWS_FOR_LOO):
        by = "fold"
    makers = {name: partial(_contender, obs, x, by, folds) for name, x in specifications.items()}
    return _ranking(makers, running)


def compare_laws(
    obs: xr.Dataset,
    laws: Laws = None,
    *,
    by: str | ArrayLike | None = None,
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
) -> LawComparison:
    """Fit several laws, and rank them by how well they predict rows that were left out.

    It warns if the data cannot tell the best ones apart.

    Parameters
    ----------
    obs
        The observations of one band or pixel, or one object's phase curve. That is by default
        fitted with Hapke's sphere and the systems, and with inferred noise.
    laws
        Names, `Law`s and `Variant`s, as a list or under labels of your own. By default Hapke's law
        and the six others.
    by, folds
        Cross-validate, as `cross_validate` does. By default each row is left out in turn, as by
        `az.compare`, or each of 5 random folds if there are more than 1,000 rows.
    priors, fixed
        They apply to each law that has a parameter of that name.
    variant
        What `"hapke"` stands for.
    noise, robust, gain, misfit
        As for `build_model`. Unless the sigmas are trustworthy, use `noise="infer"`.
    cores, random_seed, progressbar
        As for `fit`.
    """
    running = Running.of(random_seed, cores, progressbar)
    if isinstance(obs, Mapping | pd.DataFrame) and ("magnitude" in obs or "brightness" in obs):
        if by is not None or folds or misfit:
            raise InputError("by, folds and misfit are not for a phase curve; leave them out.")
        scatter: Any = "infer" if noise is None else noise
        assumed = Assumptions(variant, priors, fixed, scatter, robust, gain)
        comparison = rank_curve_laws(obs, laws, assumed, running)
    else:
        errors = ErrorModel.of(noise, robust, gain, misfit)
        specifications = specifications_of(laws, priors, fixed, variant, errors)
        comparison = rank_laws(obs, specifications, by, folds, running)
    if not comparison.is_decided:
        warn(comparison.verdict)
    return comparison
