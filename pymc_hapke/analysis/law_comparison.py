"""Which law describes the data best, and whether the data can tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pymc_hapke.analysis.cross_validation import leave_out_parts, predict_left_out
from pymc_hapke.analysis.evidence import evidence_of
from pymc_hapke.compat import InferenceResult, as_arviz, pointwise_loo
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fit import fit_surface
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.geometry import ANGLES, phase_angle
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LAWS, choose_law, name_of, named_law
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress
from pymc_hapke.support.text import counted

Laws: TypeAlias = Sequence[str | ReflectanceLaw] | Mapping[str, str | ReflectanceLaw] | None

_SAMPLING = Sampling(draws=1000)
_MOST_ROWS_FOR_LOO = 1000
_HEAVIEST_TAIL = 0.7
_MOST_REFITS = 12
_SMALL_LEAD = 4.0  # Below it the standard error of a difference is itself unreliable.


class LawComparison(pd.DataFrame):
    """The outcome of `compare_laws`: a DataFrame with a row for each law, the best first.

    Its columns are `elpd`, the summed log-density of rows left out of the fit; `elpd_diff`, by how
    much that trails the best, with its standard error `diff_se`; `tied`, whether that is too
    little to count; `log_evidence` with its Monte Carlo error `evidence_se`; the relative
    `scatter` about the best fit; the number of free `parameters`; and `converged`.

    Attributes
    ----------
    verdict
        The outcome in words.
    fits
        Each law's ArviZ result, by name.
    residuals
        Data over best fit, less 1, on the dimensions (law, obs).
    """

    _metadata: ClassVar[list[str]] = ["verdict", "fits", "residuals"]
    verdict: str
    fits: dict[str, InferenceResult]
    residuals: xr.DataArray

    def __repr__(self) -> str:
        return f"{self.to_string(float_format='{:.4g}'.format)}\n{self.verdict}"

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


def _warn_of_doubts(ranked: Mapping[str, _Contender]) -> None:
    leader, *_ = leaders = _leaders(ranked)
    for message in ranked[leader].summary.warnings:
        warn(f"Of the best law, {leader}: {message}")
    if stuck := [name for name, contender in ranked.items() if not contender.converged]:
        warn(f"A fit of {', '.join(stuck)} did not converge, so its place is uncertain.")
    for name in leaders:
        if count := len(ranked[name].doubtful):
            warn(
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
            *evidence_of(each.best.fitted, running),
            np.linalg.norm(each.deviations) / np.linalg.norm(each.best.model),
            len(each.best.fitted.specification.free),
            each.converged,
        )
        for each in ranked.values()
    ]
    names = pd.Index(list(ranked), name="law")
    comparison = LawComparison(entries, names, [*columns, "parameters", "converged"])
    comparison.verdict = _verdict(comparison)
    comparison.fits = {name: each.result for name, each in ranked.items()}
    rows = leader.best.fitted.rows
    angles = dict(zip(ANGLES, rows.angles, strict=True), phase=phase_angle(*rows.angles))
    with np.errstate(divide="ignore", invalid="ignore"):
        fractions = [each.deviations / np.abs(each.best.model) for each in ranked.values()]
    coords = {"law": names, "obs": rows.labels, **{k: ("obs", x) for k, x in angles.items()}}
    comparison.residuals = xr.DataArray(fractions, coords, ("law", "obs"), "residuals")
    return comparison


def specifications_of(
    laws: Laws, priors: Priors, fixed: Fixed, variant: Variant, errors: ErrorModel
) -> dict[str, Specification]:
    """Check a user's options. A prior or a fixed value serves each law with that parameter."""
    laws = LAWS if laws is None else [laws] if isinstance(laws, str | ReflectanceLaw) else laws
    hapke = choose_law(None, variant)
    chosen = [
        hapke if isinstance(law, str) and named_law(law) == PAPER_VARIANT else choose_law(law)
        for law in (laws.values() if isinstance(laws, Mapping) else laws)
    ]
    names = list(map(str, laws) if isinstance(laws, Mapping) else map(name_of, chosen))
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"Give two or more laws with different names, not {', '.join(names)}.")
    sizes = [parameter.name for parameter in errors.parameters]
    known = {*sizes, *(name for law in chosen for name in law.names)}
    if unknown := sorted({*(priors or ()), *(fixed or ())} - known):
        raise InputError(f"None of these laws has a parameter {unknown[0]!r}; leave it out.")

    def own(options: Priors, law: ReflectanceLaw) -> dict[str, Any]:
        return {name: x for name, x in (options or {}).items() if name in (*law.names, *sizes)}

    return {
        name: Specification.of(own(priors, law), own(fixed, law), errors=errors, law=law)
        for name, law in zip(names, chosen, strict=True)
    }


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
    contenders, quiet = {}, replace(running, progressbar=False)
    with progress("Fitting each law", len(specifications), running.progressbar) as advance:
        for name, specification in specifications.items():
            contenders[name] = _contender(obs, specification, by, folds, quiet)
            advance(1)
        ranked = _settled(contenders, running.seed)
    _warn_of_doubts(ranked)
    return _comparison(ranked, quiet)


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
        The observations of one band or pixel.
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
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specifications = specifications_of(laws, priors, fixed, variant, errors)
    running = Running.of(random_seed, cores, progressbar)
    comparison = rank_laws(obs, specifications, by, folds, running)
    if not comparison.is_decided:
        warn(comparison.verdict)
    return comparison
