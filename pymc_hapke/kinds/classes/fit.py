"""Finding the surfaces inside a mixed data set."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, softmax

from pymc_hapke.compat import InferenceResult, as_arviz
from pymc_hapke.data.rows import Rows
from pymc_hapke.inference.direct_route import TemperedRuns, log_evidence
from pymc_hapke.inference.groups import by_draw, group
from pymc_hapke.inference.storage import provenance
from pymc_hapke.inference.summary import USABLE_ESS, statistics
from pymc_hapke.kinds.surface.direct_target import class_weights
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.constant_data import constant_data
from pymc_hapke.models.errors import independent as likelihood
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.samplers.budget import MAX_R_HAT, Budget
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics, diagnose
from pymc_hapke.support.errors import InputError, check_counts, warn
from pymc_hapke.support.parallel import RandomSeed, Running, stream

_COOLINGS = 2
_CHAINS = 4
_RELABELLING_ROUNDS = 3
_CLEAR_LEAD = 1.0  # In log-evidence: odds of about 3 to 1.


@dataclass(frozen=True, eq=False)
class ClassFit:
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
    membership: xr.DataArray = field(repr=False)
    idata: InferenceResult = field(repr=False)
    converged: bool

    @property
    def posterior(self) -> xr.Dataset:
        """The draws; `.sel({"class": 0})` gives one class's."""
        return group(self.idata, "posterior")

    @property
    def labels(self) -> np.ndarray:
        """The most probable class of each row."""
        return self.membership.values.argmax(axis=1)

    @property
    def parameters(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each class's parameters."""
        draws = self.posterior.to_dataarray("parameter").transpose("class", "parameter", ...)
        index = pd.MultiIndex.from_product([draws.indexes["class"], draws.indexes["parameter"]])
        return pd.DataFrame(statistics(draws.values.reshape(len(index), -1)), index)


def weigh_evidence(
    rows: Rows, specification: Specification, max_classes: int, running: Running
) -> pd.DataFrame:
    """Estimate the evidence of each number of classes."""
    counts = range(1, max_classes + 1)
    runs = running.map(
        lambda run: log_evidence(rows, specification, stream(running.seed, 0, *run), run[0]),
        list(product(counts, range(_COOLINGS))),
        label="Weighing the evidence",
    )
    logs = np.reshape(runs, (max_classes, _COOLINGS))
    mean = logsumexp(logs, axis=1) - math.log(_COOLINGS)
    error = logs.std(axis=1, ddof=1) / math.sqrt(_COOLINGS)
    columns = {"log_evidence": mean, "se": error, "probability": softmax(mean)}
    return pd.DataFrame(columns, pd.Index(counts, name="n_classes"))


def _unpack(
    rows: Rows, specification: Specification, draws: np.ndarray, classes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give (parameter and weight, draw, class), the noise level, and (draw, class, obs)."""
    flat = draws.reshape(len(draws), -1)
    count = classes * len(specification.free)
    surfaces = flat[:count].reshape(classes, len(specification.free), -1)
    noise, units = np.split(flat[count:], [int(specification.errors.infers_noise)])
    log_weights = np.array(np.broadcast_arrays(*class_weights(np, list(units)), flat[0])[:-1])
    terms = []
    for surface, log_weight in zip(surfaces, log_weights, strict=True):
        fitted = Fitted(rows, specification, np.concatenate([surface, noise]))
        model = fitted.model(fitted.surfaces())
        level = fitted.named.get("noise")
        terms.append(likelihood.pointwise(rows, specification, model, level) + log_weight[:, None])
    per_class = np.concatenate([surfaces, np.exp(log_weights)[:, None]], axis=1)
    return per_class.transpose(1, 2, 0), noise, softmax(np.stack(terms, axis=1), axis=1)


def relabel(per_class: np.ndarray, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Permute each draw's classes so that a class keeps its rows, and give the mean membership."""
    pivot = membership[membership.max(axis=1).sum(axis=1).argmax()]
    for _ in range(_RELABELLING_ROUNDS):
        overlaps = pivot @ membership.transpose(0, 2, 1)
        orders = np.array([linear_sum_assignment(x, maximize=True)[1] for x in overlaps])
        pivot = np.take_along_axis(membership, orders[:, :, None], axis=1).mean(axis=0)
    per_class = np.take_along_axis(per_class, orders[None], axis=2)
    rising = per_class[0].mean(axis=0).argsort()
    return per_class[..., rising], pivot[rising].T


def find_classes(
    obs: xr.Dataset,
    specification: Specification,
    max_classes: int,
    running: Running,
    draws: int = 1000,
    max_effort: int = 16,
) -> ClassFit:
    """Do `fit_classes`, on checked options."""
    check_counts(max_classes=max_classes)
    if improper := [name for name, prior in specification.custom.items() if not prior.is_proper]:
        raise InputError(f"The evidence needs proper priors; bound that of {', '.join(improper)}.")
    rows = specification.rows_of(obs)
    budget = Budget(draws, _CHAINS, USABLE_ESS, max_effort)
    evidence = weigh_evidence(rows, specification, max_classes, running)
    ranked = evidence.sort_values("log_evidence", ascending=False)
    classes = int(ranked.index[0])
    runs = TemperedRuns(rows, specification, running, classes=classes)

    def attempt(effort: int) -> tuple[tuple[Any, ...], Diagnostics]:
        sampled = runs.run(draws, _CHAINS, effort)
        per_class, level, membership = _unpack(rows, specification, sampled.values, classes)
        per_class, membership = relabel(per_class, membership)
        varying = per_class if classes > 1 else per_class[:-1]
        watched = np.concatenate([*varying.transpose(2, 0, 1), level])
        return (per_class, level, membership, sampled.stats), diagnose(
            watched.reshape(-1, _CHAINS, draws)
        )

    (per_class, level, membership, stats), diagnostics, _ = budget.spend(attempt)
    if not (converged := diagnostics.meet(USABLE_ESS, MAX_R_HAT)):
        warn(
            f"The chains for {classes} classes did not converge (R-hat "
            f"{diagnostics.r_hat.max():.3f}, ESS {diagnostics.least_ess:.0f}); raise max_effort, "
            "or fix some parameters."
        )
    if len(ranked) > 1:
        lead = ranked["log_evidence"].iloc[0] - ranked["log_evidence"].iloc[1]
        if lead < _CLEAR_LEAD + np.hypot(*ranked["se"].iloc[:2]):
            warn(
                f"The evidence barely prefers {classes} to {ranked.index[1]} classes; see "
                ".evidence."
            )
        elif classes == max_classes:
            warn(f"The evidence is greatest at the {classes} classes allowed; there may be more.")

    names = [*specification.free, "weight"]
    arrays = dict(zip(names, per_class.reshape(len(names), _CHAINS, draws, classes), strict=True))
    if specification.errors.infers_noise:
        arrays["noise"] = level.reshape(_CHAINS, draws)
    labels = {"obs": rows.labels, "class": np.arange(classes)}
    membership = xr.DataArray(membership, labels, ("obs", "class"), "membership")
    tree = xr.DataTree.from_dict(
        {
            "posterior": by_draw(arrays, **{"class": labels["class"]}),
            "sample_stats": by_draw(stats),
            "observed_data": xr.Dataset(
                {"reflectance": ("obs", rows.values)}, {"obs": rows.labels}
            ),
            "constant_data": constant_data(rows, specification),
            "classes": evidence.to_xarray().assign(membership=membership),
        }
    )
    settings = specification.settings() | {"max_classes": max_classes, "random_seed": running.seed}
    tree.attrs = provenance(obs, **settings, draws=draws, max_effort=max_effort)
    return ClassFit(classes, evidence, membership, as_arviz(tree), converged)


def fit_classes(
    obs: xr.Dataset,
    max_classes: int = 4,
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
    priors, fixed, variant, law, noise, robust
        As for `build_model`.
    draws, max_effort, cores, random_seed, progressbar
        As for `fit`.
    """
    specification = Specification.of(priors, fixed, variant, ErrorModel.of(noise, robust), law)
    running = Running.of(random_seed, cores, progressbar)
    return find_classes(obs, specification, max_classes, running, draws, max_effort)
