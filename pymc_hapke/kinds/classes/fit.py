"""Finding the surfaces inside a mixed data set."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, softmax

from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.direct_route import Draws, TemperedRuns
from pymc_hapke.inference.groups import by_draw, group
from pymc_hapke.inference.parts import PartsSampling
from pymc_hapke.inference.run import Outcome, Route, run
from pymc_hapke.inference.sorting import Sorting, log_evidences, sortings
from pymc_hapke.inference.summary import USABLE_ESS, statistics
from pymc_hapke.kinds.classes.differences import differences_of
from pymc_hapke.kinds.classes.posterior import ClassPosterior
from pymc_hapke.kinds.classes.problem import ClassProblem
from pymc_hapke.kinds.classes.sorted_route import problem_of, sample_sorted
from pymc_hapke.kinds.map.posterior import TerrainPosterior
from pymc_hapke.kinds.map.terrains import find_terrains
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.display import Caution, Displayed, Part
from pymc_hapke.support.errors import check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress, stream
from pymc_hapke.support.text import listed

MAX_CLASSES = 4
_COOLINGS = 2  # The fewest that give the evidence an error.
USUAL_BUDGET = Budget(draws=1000, chains=4, target_ess=USABLE_ESS, max_effort=16)
_RELABELLING_ROUNDS = 3  # The pivot has settled by then.
_CLEAR_LEAD = 1.0  # In log-evidence: odds of about 3 to 1.
_LAPLACE_ERROR = 1.0  # Of a log-evidence by Laplace's method, against importance sampling.
_HARMLESS_OVERLAP = 0.05  # With so many rows misplaced, two classes lie 2 % too far apart.


@dataclass(frozen=True, eq=False, repr=False)
class ClassFit(Displayed):
    """The outcome of `fit_classes`. Classes are numbered from 0, by rising albedo.

    Attributes
    ----------
    n_classes
        The number with the greatest evidence.
    evidence
        For each number tried: `log_evidence`, its standard error `se`, and its `probability`.
    membership
        The probability that each row belongs to each class, on the dimensions (obs, class).
    idata
        An ArviZ result. The parameters and each class's `weight` have a dimension `class`.
    converged
        Whether R-hat ≤ 1.01 and ESS ≥ 400.
    """

    n_classes: int
    evidence: pd.DataFrame
    membership: xr.DataArray
    idata: InferenceResult
    converged: bool

    @property
    def posterior(self) -> xr.Dataset:
        """The draws; `.sel({"class": 0})` gives one class's."""
        return group(self.idata, "posterior")

    @property
    def terrains(self) -> xr.Dataset | None:
        """With `cell`, the maps of the likeliest `terrain`, of each membership, and of `mixed`."""
        return group(self.idata, "terrain_map") if hasattr(self.idata, "terrain_map") else None

    @property
    def labels(self) -> np.ndarray:
        """The most probable class of each row, or -1 for a row that lies in no cell."""
        shares = self.membership.values
        return np.where(np.isnan(shares[:, 0]), -1, shares.argmax(axis=1))

    @property
    def _scalars(self) -> xr.Dataset:
        """The draws that are one number for a class, without the logarithms that PyMC needs."""
        draws = self.posterior.drop_dims(set(self.posterior.dims) - {"chain", "draw", "class"})
        return draws.drop_vars([f"log_{name}" for name in draws], errors="ignore")

    @property
    def parameters(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each class's parameters."""
        draws = self._scalars.to_dataarray("parameter").transpose("class", "parameter", ...)
        index = pd.MultiIndex.from_product([draws.indexes["class"], draws.indexes["parameter"]])
        return pd.DataFrame(statistics(draws.values.reshape(len(index), -1)), index)

    @property
    def differences(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each class's parameters less those of class 0."""
        draws = self._scalars.drop_vars("weight", errors="ignore")
        own = {str(n): x.values for n, x in draws.items() if x.dims[2:] == ("class",)}
        return differences_of(own, range(self.n_classes), "class")

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        logs, most = self.evidence["log_evidence"], len(self.evidence)
        counts = np.bincount(self.labels[self.labels >= 0], minlength=self.n_classes).tolist()
        opening = f"The evidence favours {self.n_classes} of up to {most} classes"
        opening += f"; rows in each: {counts}."
        if self.n_classes == 1:
            return f"{opening} No second surface was detected, though one may be too alike to see."
        table = self.differences
        clear = table[table["q05"] * table["q95"] > 0].index.unique("parameter")
        how = f" They differ in {listed(clear)}." if len(clear) else ""
        lead = logs[self.n_classes] - logs[1]
        return f"{opening} The log of the odds against one surface is {lead:.1f}.{how}"

    def shown(self) -> list[Part]:
        """Give the tables, then the verdict."""
        doubt = None if self.converged else Caution("The chains did not converge.")
        return [self.evidence, self.parameters, self.verdict, doubt]

    def __str__(self) -> str:
        return self.verdict


def _evidence_table(logs: np.ndarray, error: np.ndarray | float) -> pd.DataFrame:
    columns = {"log_evidence": logs, "se": error, "probability": softmax(logs)}
    return pd.DataFrame(columns, pd.Index(1 + np.arange(len(logs)), name="n_classes"))


def weigh_evidence(problems: Sequence[ClassProblem], running: Running) -> pd.DataFrame:
    """Estimate the evidence of each number of classes."""

    def cool(task: tuple[ClassProblem, int]) -> float:
        problem, repeat = task
        return problem.log_evidence(stream(running.seed, 0, problem.classes, repeat))

    runs = running.map(cool, list(product(problems, range(_COOLINGS))), "Weighing the evidence")
    logs = np.reshape(runs, (len(problems), _COOLINGS))
    mean = logsumexp(logs, axis=1) - math.log(_COOLINGS)
    return _evidence_table(mean, logs.std(axis=1, ddof=1) / math.sqrt(_COOLINGS))


def relabel(per_class: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Permute each draw's classes so that a class keeps its rows, and number them by albedo."""
    pivot = membership[membership.max(axis=1).sum(axis=1).argmax()]
    for _ in range(_RELABELLING_ROUNDS):
        overlaps = pivot @ membership.transpose(0, 2, 1)
        orders = np.array([linear_sum_assignment(x, maximize=True)[1] for x in overlaps])
        pivot = np.take_along_axis(membership, orders[:, :, None], axis=1).mean(axis=0)
    per_class = np.take_along_axis(per_class, orders[None], axis=2)
    return per_class[..., per_class[0].mean(axis=0).argsort()]


def _relabelled(problem: ClassProblem, budget: Budget, running: Running) -> Outcome:
    """Temper until the chains agree, once each draw's classes are put in one order."""
    runs, own = TemperedRuns(problem, running), [*problem.specification.free, "weight"]

    def attempt(effort: int) -> tuple[tuple[dict[str, np.ndarray], Draws], Diagnostics]:
        sampled = runs.run(budget.draws, budget.chains, effort)
        named = problem.unpack(sampled.values)
        per_class = np.array([named[name].reshape(-1, problem.classes) for name in own])
        ordered = relabel(per_class, softmax(problem.by_class(named), axis=1))
        named |= dict(zip(own, ordered.reshape(len(own), *named["weight"].shape), strict=True))
        varying = [x for name, x in named.items() if name != "weight" or problem.classes > 1]
        watched = np.concatenate([np.moveaxis(np.atleast_3d(x), 2, 0) for x in varying])
        return (named, sampled), diagnose(watched)

    (named, sampled), _, _ = budget.spend(attempt)
    return _outcome(problem, named, by_draw(sampled.stats), budget)


def _as_sorted(
    sorting: Sorting, problem: ClassProblem, budget: Budget, running: Running
) -> Outcome:
    """Sample with each row in its likeliest class, which also decides the weights."""
    named = problem.unpack(sample_sorted(sorting, budget, running)[0])
    shape = budget.chains, budget.draws
    named["weight"] = stream(running.seed, 3).dirichlet(1 + sorting.sizes, shape)
    return _outcome(problem, named, xr.Dataset(), budget)


def _outcome(
    problem: ClassProblem, named: dict[str, np.ndarray], stats: xr.Dataset, budget: Budget
) -> Outcome:
    posterior = by_draw(named, **{"class": np.arange(problem.classes)})
    settings = {"draws": budget.draws, "max_effort": budget.max_effort}
    return Outcome(problem, posterior, stats, settings, {})


class _Choice(NamedTuple):
    """The evidence, and the problem that it favours.

    `sorting` has the rows' classes, where they are settled before the sampling.
    """

    evidence: pd.DataFrame
    problem: ClassProblem
    sorting: Sorting | None = None


def _choose(rows: Rows, specification: Specification, most: int, running: Running) -> _Choice:
    if specification.errors.are_independent:
        counts = range(1, most + 1)
        problems = [ClassProblem(*after_first_pass(rows, specification, k), k) for k in counts]
        _warn_of_a_close_call(evidence := weigh_evidence(problems, running))
        return _Choice(evidence, problems[int(evidence["log_evidence"].argmax())])
    with progress("Sorting the rows", None, running.progressbar):
        found = sortings(rows, specification, most)
    logs = log_evidences(found, most)
    best, evidence = found[logs.argmax()], _evidence_table(logs, _LAPLACE_ERROR)
    # A further class that holds no row is no rival.
    filled = np.array([x.log_evidence for x in found] + [-math.inf] * (most - len(found)))
    _warn_of_a_close_call(_evidence_table(filled, _LAPLACE_ERROR))
    if best.overlap > _HARMLESS_OVERLAP:
        warn(
            f"The classes overlap: about {100 * best.overlap:.0f} % of the rows lie in the wrong "
            "one. The draws take each row's class as known, so the classes may be more alike than "
            "their error bars say; see .membership."
        )
    return _Choice(evidence, problem_of(best), best)


def _warn_of_a_close_call(evidence: pd.DataFrame) -> None:
    ranked = evidence.sort_values("log_evidence", ascending=False)
    if len(ranked) < 2:
        return
    first, second = ranked.index[:2]
    lead = ranked["log_evidence"][first] - ranked["log_evidence"][second]
    if lead < _CLEAR_LEAD + np.hypot(*ranked["se"].iloc[:2]):
        warn(f"The evidence barely prefers {first} to {second} classes; see .evidence.")
    elif first == len(ranked):
        warn(f"The evidence is greatest at the {first} classes allowed; there may be more.")


@one_blas_thread
def find_classes(
    obs: xr.Dataset,
    specification: Specification,
    max_classes: int,
    running: Running,
    draws: int = USUAL_BUDGET.draws,
    max_effort: int = USUAL_BUDGET.max_effort,
    cell: float | None = None,
) -> ClassFit:
    """Do `fit_classes`, on checked options."""
    check_counts(max_classes=max_classes)
    if cell is not None:
        sampling = PartsSampling(draws, max_effort=max_effort)
        return _as_classes(find_terrains(obs, specification, cell, max_classes, sampling, running))
    specification.check_proper()
    rows = specification.rows_of(obs)
    budget = replace(USUAL_BUDGET, draws=draws, max_effort=max_effort)
    evidence, problem, sorting = _choose(rows, specification, max_classes, running)
    route: Route = partial(_as_sorted, sorting) if sorting else _relabelled
    tree = run(problem, budget, running, obs, log_likelihood=False, route=route)
    settings = json.loads(tree.attrs["settings"]) | {"max_classes": max_classes}
    tree.attrs["settings"] = tree["posterior"].attrs["settings"] = json.dumps(settings)

    named = {str(name): array.values for name, array in group(tree, "posterior").items()}
    logs = sorting.log_membership[None] if sorting else problem.by_class(named)
    shares = softmax(logs, axis=1).mean(axis=0).T
    labels = {"obs": rows.labels, "class": np.arange(problem.classes)}
    membership = xr.DataArray(shares, labels, ("obs", "class"), "membership")
    tree["classes"] = evidence.to_xarray().assign(membership=membership)
    posterior = ClassPosterior(tree)
    diagnostics = diagnose(np.array([marginal.draws for marginal in posterior.marginals]))
    if not (converged := diagnostics.meet(USABLE_ESS, MAX_R_HAT)):
        warn(
            f"The chains for {problem.classes} classes did not converge (R-hat "
            f"{diagnostics.r_hat.max():.3f}, ESS {diagnostics.least_ess:.0f}); raise max_effort, "
            "or fix some parameters."
        )
    found = posterior.findings()
    for message in (*found.narrowing, *found.cautions):
        warn(message)
    return ClassFit(problem.classes, evidence, membership, as_arviz(tree), converged)


def _as_classes(terrains: xr.DataTree) -> ClassFit:
    posterior, classes = TerrainPosterior(terrains), group(terrains, "classes")
    evidence = classes.drop_vars(["membership", "obs", "class"]).to_dataframe()
    _warn_of_a_close_call(evidence)
    idata, count = posterior.with_warnings(), classes.sizes["class"]
    return ClassFit(count, evidence, classes["membership"], idata, posterior.summary.converged)


def fit_classes(
    obs: xr.Dataset,
    max_classes: int = MAX_CLASSES,
    *,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    draws: int = 1000,
    max_effort: int = 16,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    law: LawOption = None,
    cell: float | None = None,
    gain: Size = None,
    misfit: bool | float = False,
) -> ClassFit:
    """Fit mixtures of 1 to `max_classes` surfaces, and keep the one with the greatest evidence.

    Each row comes from one class. The classes have independent priors, and their weights are
    uniform on the simplex. `build_class_model` gives the same mixture as a PyMC model.

    Parameters
    ----------
    obs
        The pooled observations.
    max_classes
        The most classes to try.
    priors, fixed, variant, law, noise, robust, gain, misfit
        As for `build_model`. Gains and misfit are common to the classes. With either, a class needs
        2 % of the rows and more than its free parameters, and the draws take each row's likeliest
        class as known.
    draws, max_effort, cores, random_seed, progressbar
        As for `fit`.
    cell
        Find terrains: all rows in a cell of so many degrees share their class, as in `fit_map`.
        `build_map_model` gives that model.
    """
    specification = Specification.of(
        priors, fixed, variant, ErrorModel.of(noise, robust, gain, misfit), law
    )
    running = Running.of(random_seed, cores, progressbar)
    return find_classes(obs, specification, max_classes, running, draws, max_effort, cell)
