"""Which results move when the priors widen, found by fitting again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.inference.marginals import movable_bounds
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.run import Sampling
from pymc_hapke.inference.summary import USABLE_ESS, statistics
from pymc_hapke.kinds.registry import AnyResult, posterior_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.budget import MAX_R_HAT
from pymc_hapke.samplers.compiled.diagnostics import diagnose
from pymc_hapke.support.display import Caution, Displayed, Part
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.parallel import RandomSeed, Running, progress
from pymc_hapke.support.text import listed

Range = tuple[float, float]

_GROWTH = 3  # Of a range with one movable end. B0 then reaches 3, and the Moon's reaches 2.7.
_SHIFT = 0.5  # In sd, at which a 90 % interval covers 86 %. Monte Carlo error is below 0.07.
_STRETCH = 1.5  # Of the 90 % interval. One that is so much too short covers 73 %.
_SAMPLING = Sampling(target_ess=USABLE_ESS, max_effort=32)  # A hard refit is given up, and said.
_ALL = "all"


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Displayed):
    """The outcome of `prior_sensitivity`.

    Attributes
    ----------
    parameters
        A row for each parameter: its `mean` and `sd`, the same under all the wider priors, the
        `shift` of the mean in the first sd, the `stretch` of the 90 % interval, and the prior to
        `blame` if it moved.
    shifts
        The shift of each parameter (row) when one prior (column) widens alone.
    widened
        The wider range of each prior that has one, as `priors=` takes it.
    blamed
        The priors that move some result, the strongest first. It is empty if nothing moves.
    verdict, warnings, notes
        The outcome in words, reasons to doubt it, and remarks.
    """

    parameters: pd.DataFrame
    shifts: pd.DataFrame
    widened: dict[str, Range]
    blamed: list[str]
    verdict: str
    warnings: list[str]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values."""
        tables = {"parameters": self.parameters, "shifts": self.shifts}
        return vars(self) | {name: table.to_dict("index") for name, table in tables.items()}

    def shown(self) -> list[Part]:
        """Give the table, the verdict and the remarks."""
        return [self.parameters, self.verdict, *map(Caution, self.warnings), *self.notes]


def _wider_range(specification: Specification, name: str, draws: np.ndarray) -> Range | None:
    """Give a uniform prior's range that is wider than a prior, unless none can be."""
    parameter, prior = specification.parameters[name], specification.custom.get(name)
    lower, upper = ends = specification.bounds[name]
    if prior is None:
        if not math.isfinite(upper - lower):
            raise InputError(f"This old result does not record the prior of {name}; fit it again.")
        movable = movable_bounds(specification, name)
    elif prior.is_proper:
        low, high = prior.quantiles([0.05, 0.95])
        # Data that contradict the prior lie in its far tail.
        lower, upper = movable = min(low, draws.min()), max(high, draws.max())
    else:
        return None
    least, most = parameter.allowed
    step = (_GROWTH - 1) * (upper - lower)
    if lower in movable:
        lower = lower / _GROWTH if parameter.logarithmic else max(lower - step, least)
    if upper in movable:
        upper = min(upper + step, most)
    return (float(lower), float(upper)) if prior or (lower, upper) != ends else None


def _with_ranges(specification: Specification, ranges: Mapping[str, Range]) -> Specification:
    custom = {name: prior for name, prior in specification.custom.items() if name not in ranges}
    return replace(specification, bounds={**specification.bounds, **ranges}, custom=custom)


def _draws(posterior: Posterior) -> np.ndarray:
    return np.array([marginal.draws for marginal in posterior.marginals])


def _change(before: Posterior, after: Posterior) -> pd.DataFrame:
    """Compare two posteriors. An `effect` above 1 counts as a move."""
    old, new = statistics(_draws(before)), statistics(_draws(after))
    shift = (new["mean"] - old["mean"]) / old["sd"]
    stretch = (new["q95"] - new["q05"]) / (old["q95"] - old["q05"])
    columns = {"mean": old["mean"], "sd": old["sd"], "wider mean": new["mean"]}
    columns |= {"wider sd": new["sd"], "shift": shift.round(2) + 0.0, "stretch": stretch.round(2)}
    columns["effect"] = np.fmax(np.abs(shift) / _SHIFT, np.log(stretch) / math.log(_STRETCH))
    return pd.DataFrame(columns, pd.Index([x.name for x in before.marginals], name="parameter"))


def _moved(change: pd.DataFrame) -> Iterator[str]:
    for name, row in change[change["effect"] > 1].iterrows():
        is_shifted = abs(row["shift"]) >= _SHIFT
        how = f"by {row['shift']:+.1f} sd" if is_shifted else f"to {row['stretch']:.1f} × its width"
        yield f"{name} {how}"


def _range_text(name: str, ends: Range) -> str:
    return f"{name}={ends[0]:.3g}:{ends[1]:.3g}"


def _doubts(posterior: Posterior, refits: Mapping[str, Posterior]) -> Iterator[str]:
    def has_converged(fit: Posterior) -> bool:
        return diagnose(_draws(fit)).meet(USABLE_ESS, MAX_R_HAT)

    if not has_converged(posterior):
        yield "The result has too few effective draws for its shifts to be sure; sample longer."
    if stuck := [name for name, fit in refits.items() if not has_converged(fit)]:
        yield f"The fit with a wider prior on {listed(stuck)} did not converge; shifts are rough."


def _remarks(widest: Posterior, widened: Mapping[str, Range]) -> Iterator[str]:
    ranges = ", ".join(_range_text(*entry) for entry in widened.items())
    yield f"The wider priors are uniform: {ranges}."
    if pressed := [marginal.name for marginal in widest.marginals if marginal.pressed_bounds()]:
        yield f"Even the wider range of {listed(pressed)} binds, so the shifts may be larger still."
    if widest.held:
        yield f"What was fixed ({listed(widest.held)}) stays fixed; free it to see its effect."


def sensitivity_of(posterior: Posterior, running: Running) -> PriorSensitivity:
    """Do `prior_sensitivity` on checked options."""
    refit = posterior.refitter(_SAMPLING, replace(running, progressbar=False))
    specification = posterior.specification
    ranges = {x.name: _wider_range(specification, x.name, x.draws) for x in posterior.marginals}
    if not (widened := {name: ends for name, ends in ranges.items() if ends}):
        raise InputError("Every prior covers all that the law allows, so none can be widened.")

    refits, warnings = {}, []
    with progress("Widening each prior", len(widened), running.progressbar) as advance:
        for name, ends in widened.items():
            refits[name] = refit(_with_ranges(specification, {name: ends}))
            advance(1)
        alone = list(refits.values())
        widest = refit(_with_ranges(specification, widened)) if len(alone) > 1 else alone[0]
        # Draws from elsewhere may be of a model with more in it than the result records.
        if posterior.method is None and any(_moved(_change(posterior, refit(specification)))):
            warnings.append(
                "The result moves even under its own priors, so the blame is not to be trusted: "
                "its chains had not converged, or its model has terms that it does not record."
            )
    warnings += _doubts(posterior, refits | {_ALL: widest})

    changes = {name: _change(posterior, fit) for name, fit in refits.items()}
    effects = pd.DataFrame({name: change["effect"] for name, change in changes.items()})
    together = _change(posterior, widest)
    only_together = (together["effect"] > 1) & (effects.max(axis=1) <= 1)
    blame = effects.idxmax(axis=1).where(effects.max(axis=1) > 1, "").mask(only_together, _ALL)
    strongest = effects.max().sort_values(ascending=False)
    blamed = [str(name) for name in strongest.index if (blame == name).any()]
    sentences = [f"Widening {x} moves {', '.join(_moved(changes[x]))}." for x in blamed]
    if only_together.any():
        sentences.append(f"Only all together move {', '.join(_moved(together[only_together]))}.")
    for message in warnings:
        warn(message)
    return PriorSensitivity(
        parameters=together.drop(columns="effect").assign(blame=blame),
        shifts=pd.DataFrame({name: change["shift"] for name, change in changes.items()}),
        widened=widened,
        blamed=blamed or (list(strongest.index) if only_together.any() else []),
        verdict=" ".join(sentences) or "No result moves when the priors widen.",
        warnings=warnings,
        notes=list(_remarks(widest, widened)),
    )


def prior_sensitivity(
    idata: AnyResult,
    *,
    cores: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> PriorSensitivity:
    """Fit a surface again under wider priors, and say which results move and why.

    Each prior widens alone, and then all together. Each end of a range moves out by twice the
    range's width, but never beyond what the law allows, so w stays at most 1. An informative prior
    gives way to a uniform one, widened in that way from its central 90 % and the draws. A result
    moves if its mean shifts by half an sd, or its 90 % interval grows by half.

    Parameters
    ----------
    idata
        The result of one surface, with any law, priors and errors.
    cores, random_seed, progressbar
        As for `fit`.
    """
    return sensitivity_of(posterior_of(idata), Running.of(random_seed, cores, progressbar))
