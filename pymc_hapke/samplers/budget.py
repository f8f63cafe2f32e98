"""When sampling may stop, and when it must."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pymc_hapke.samplers.compiled.diagnostics import Diagnostics
from pymc_hapke.support.errors import InputError, check_counts

MAX_R_HAT = 1.01  # As Vehtari et al. (2021) advise.
_DRAWS_FOR_HEAVY_TAILS = 4800
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Budget:
    """The size of a run, its target, and the most effort.

    `extensible` allows a longer run where the tails are heavy, and `shortcut` a first attempt by
    importance sampling. That may give more draws than asked for only if they are `summarised`.
    """

    draws: int
    chains: int
    target_ess: float
    max_effort: int
    extensible: bool = False
    shortcut: bool = True
    summarised: bool = False

    def __post_init__(self) -> None:
        check_counts(chains=self.chains, max_effort=self.max_effort)
        check_counts(4, draws=self.draws)
        if not 0 <= self.target_ess < math.inf:
            raise InputError(f"target_ess must be 0 or more, not {self.target_ess!r}.")

    def for_heavy_tails(self) -> "Budget":
        """Give enough draws, if more are allowed, for the sd of a kurtosis of 30 to 5 %."""
        if not self.summarised or self.draws * self.chains >= _DRAWS_FOR_HEAVY_TAILS:
            return self
        draws = math.ceil(_DRAWS_FOR_HEAVY_TAILS / self.chains)
        return replace(self, draws=draws, target_ess=max(self.target_ess, draws * self.chains / 6))

    def is_met(self, diagnostics: Diagnostics) -> bool:
        """Tell whether to stop. Effort can make the stored draws independent, but not more."""
        ess = min(self.target_ess, 0.6 * self.draws * self.chains)
        return diagnostics.meet(ess, max(MAX_R_HAT, 1 + 2 / self.draws))

    def spend(
        self, attempt: Callable[[int], tuple[Outcome, Diagnostics]]
    ) -> tuple[Outcome, Diagnostics, int]:
        """Call `attempt(effort)` with growing effort until it converges or the budget ends."""
        effort = 1
        while True:
            outcome, diagnostics = attempt(effort)
            if self.is_met(diagnostics) or effort >= self.max_effort:
                return outcome, diagnostics, effort
            growth = np.clip(1.5 * self.target_ess / diagnostics.least_ess, 2, 4)
            effort = min(round(effort * growth), self.max_effort)
