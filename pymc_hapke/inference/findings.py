"""The one set of checks, applied to what any posterior gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from pymc_hapke.inference.marginals import Marginal, pressing_note, unconstrained_note
from pymc_hapke.inference.patterns import Patterns
from pymc_hapke.inference.residuals import Residuals
from pymc_hapke.support.text import listed


@dataclass
class Findings:
    """What the checks found of one independent fit, or of several together.

    Attributes
    ----------
    doubts, narrowing, cautions
        Warnings: that the draws are not the posterior, that the error bars are too narrow, and
        of anything else.
    """

    chi2: float = math.nan
    dof: int = 0
    is_tested: bool = False
    n_observations: int = 0
    unconstrained: list[str] = field(default_factory=list)
    outliers: list[Any] = field(default_factory=list)
    structure: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    narrowing: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, marginals: Sequence[Marginal], fit: Residuals | None) -> Self:
        """Judge the marginals against their priors, and any residuals."""
        found = cls(unconstrained=[x.name for x in marginals if x.is_unconstrained])
        if found.unconstrained:
            found.notes.append(unconstrained_note(found.unconstrained))
        found.notes += [pressing_note(x.name, at) for x in marginals for at in x.pressed_bounds()]
        if fit is not None:
            found._judge(fit)
        return found

    def _judge(self, fit: Residuals) -> None:
        self.chi2, self.dof, self.is_tested = fit.chi2, fit.dof, not math.isnan(fit.p_value)
        self.n_observations = len(fit.labels)
        (self.narrowing if fit.sigma_is_understated else self.cautions).extend(fit.sigma_warnings())
        patterns = Patterns.of(fit)
        self.structure = {"direction": patterns.direction.p_value, "group": patterns.group.p_value}
        self.narrowing += patterns.warnings(fit)
        if not patterns.flags:  # A pattern would pass for uneven noise.
            self.narrowing += fit.uneven_noise()
        self.notes += fit.errors.notes()
        if not len(far := fit.outliers()):
            return
        self.outliers, rows = fit.labels[far].tolist(), fit.describe(far)
        if not fit.errors.are_gaussian:
            self.notes.append(f"Given little weight as outliers: {rows}.")
        elif fit.pulled_by(far):
            self.cautions.append(
                f"Far from the fit, and pulling it: {rows}. {fit.remedies.outliers}"
            )
        else:
            self.notes.append(f"Far from the fit, but too few to move it: {rows}.")

    @classmethod
    def together(cls, each: Mapping[str, Self], noun: str) -> Self:
        """Say each thing once, with the fits that it concerns unless that is all of them."""

        def gathered(messages_of: Callable[[Self], list[str]]) -> list[str]:
            concerned: dict[str, list[str]] = {}
            for name, found in each.items():
                for message in messages_of(found):
                    concerned.setdefault(message, []).append(name)
            return [
                message if len(names) == len(each) else f"{noun} {listed(names)}: {message}"
                for message, names in concerned.items()
            ]

        return cls(
            chi2=sum(found.chi2 for found in each.values()),
            dof=sum(found.dof for found in each.values()),
            is_tested=any(found.is_tested for found in each.values()),
            n_observations=sum(found.n_observations for found in each.values()),
            unconstrained=[f"{x}[{name}]" for name in each for x in each[name].unconstrained],
            outliers=[label for found in each.values() for label in found.outliers],
            doubts=gathered(lambda found: found.doubts),
            narrowing=gathered(lambda found: found.narrowing),
            cautions=gathered(lambda found: found.cautions),
            notes=gathered(lambda found: found.notes),
        )
