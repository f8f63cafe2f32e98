"""`ErrorModel`: the terms of a fit together.

Other folders ask it what the errors do or allow, and never which terms they have.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, stdtr

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import batch_dims, with_noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.data.smooth_field import LENGTHS, correlation, distances, places
from pymc_hapke.models.errors.gain import Gain
from pymc_hapke.models.errors.misfit import Misfit
from pymc_hapke.models.errors.noise import MARK, InferredNoise
from pymc_hapke.models.errors.robust import (
    Robust,
    distrust,
    log_kernel,
    log_normaliser,
    robust_scale,
    widening_limit,
    widening_of,
)
from pymc_hapke.models.errors.term import ErrorTerm, Size
from pymc_hapke.photometry.parameters import GAIN, Parameter
from pymc_hapke.support.errors import InputError

NoiseOption = Noise | ErrorTerm | Literal["infer"] | None
_MOST_COUPLED_GROUPS = 10_000  # Each meets every pair of the misfit's functions in every draw.
_FAR_BELOW_ZERO = 5.0  # In sigmas.
GUESSED_SIZE = 0.03  # Of an error that is yet to be inferred. Only a start rests on it.


@dataclass(frozen=True)
class ErrorModel:
    """Everything about the likelihood but the law. The default is the data's own sigma.

    Attributes
    ----------
    rule
        Gives sigma in place of the observations' own.
    terms
        Those that change sigma first, then any heavy tails, gains and misfit.
    lengths
        Those that a misfit may have, all equally likely.
    """

    rule: Noise | None = None
    terms: tuple[ErrorTerm, ...] = ()
    lengths: tuple[float, ...] = LENGTHS

    def __post_init__(self) -> None:
        if self.changes_sigma and not (self.infers_noise or self.are_independent):
            raise InputError("An error term of your own cannot be combined with gain or misfit.")

    @classmethod
    def of(
        cls,
        noise: NoiseOption = None,
        robust: bool | float = False,
        gain: Size = None,
        misfit: bool | float = False,
    ) -> Self:
        """Check a user's options."""
        if isinstance(noise, str) and noise == "infer":
            noise = InferredNoise()
        if not isinstance(noise, Noise | ErrorTerm | None):
            raise InputError(f'noise must be a ph.Noise rule or "infer", not {noise!r}.')
        given = noise, Robust.of(robust), Gain.of(gain), Misfit.of(misfit)
        terms = tuple(term for term in given if isinstance(term, ErrorTerm))
        return cls(noise if isinstance(noise, Noise) else None, terms)

    @classmethod
    def restored(cls, inferred: Collection[str], constants: Mapping[Any, Any]) -> Self:
        """Undo `parameters` and `constants`. A rule lives on in the sigmas that it gave."""
        last = [Robust, Gain, Misfit]
        kinds = [kind for kind in ErrorTerm.known.values() if kind not in last] + last
        terms = (kind.restored(inferred, constants) for kind in kinds)
        return cls(None, tuple(term for term in terms if term))

    # Which terms there are. These are for this folder.

    def _size_of(self, kind: type[ErrorTerm]) -> Any:
        return next((term.size for term in self.terms if isinstance(term, kind)), None)

    @cached_property
    def infers_noise(self) -> bool:
        """Whether the noise level is sampled."""
        return bool(self._size_of(InferredNoise))

    @cached_property
    def noise_follows_model(self) -> bool:
        """Whether that level is a fraction of the sampled model, and not of the rows' sigmas."""
        return any(isinstance(term, InferredNoise) and term.follows_model for term in self.terms)

    @cached_property
    def nu(self) -> float | None:
        """The degrees of freedom of Student-t errors, or None where the likelihood is Gaussian."""
        return self._size_of(Robust) if self.are_independent else None

    @cached_property
    def gain(self) -> Size:
        """The spread of the groups' gains."""
        return self._size_of(Gain)

    @cached_property
    def misfit(self) -> Size:
        """The size of the law's misfit."""
        return self._size_of(Misfit)

    # What they do.

    @cached_property
    def absorbed(self) -> frozenset[str]:
        """The patterns in the residuals that the errors allow for."""
        return frozenset(term.absorbs for term in self.terms if term.absorbs)

    @property
    def are_independent(self) -> bool:
        """Whether no two rows have an error in common."""
        return not self.absorbed

    @property
    def are_gaussian(self) -> bool:
        """Whether a row far from the fit pulls it with all its force."""
        return not self._size_of(Robust)

    @cached_property
    def changes_sigma(self) -> bool:
        """Whether the rows' sigmas are not yet their errors."""
        return any(term.changes_sigma for term in self.terms)

    @property
    def test_sigma(self) -> bool:
        """Whether chi² has its usual distribution, and so tests the stated sigmas."""
        return self.are_gaussian and not self.changes_sigma

    @property
    def can_hide_a_surface(self) -> bool:
        """Whether errors that rows share could grow to absorb a second surface."""
        return bool(self.misfit) or self.gain == "infer"

    @property
    def are_known(self) -> bool:
        """Whether chi² can tell one surface from several. Otherwise only the evidence can."""
        return self.test_sigma and not self.can_hide_a_surface

    @property
    def need_a_climb(self) -> bool:
        """Whether the best fit is beyond least squares, however it weights the rows."""
        return bool(self.misfit or (self.gain and (self.parameters or not self.are_gaussian)))

    @property
    def need_a_first_pass(self) -> bool:
        """Whether the rows take their sigmas from a first fit."""
        return self.infers_noise or not (self.are_gaussian or self.are_independent)

    @property
    def factor_spread(self) -> float:
        """The known spread of a factor on each group, which least squares allows for; or 0."""
        return self.stated_sizes.get(GAIN.name, 0.0)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is inferred of the errors."""
        return tuple(term.parameter for term in self.terms if term.is_inferred)

    @cached_property
    def constants(self) -> dict[str, float]:
        """The numbers that are stated, by name."""
        return {term.name: float(term.size) for term in self.terms if not term.is_inferred}

    @property
    def stated_sizes(self) -> dict[str, float]:
        """Those of them that are sizes of an error."""
        return {name: x for name, x in self.constants.items() if name != Robust.parameter.name}

    def settings(self) -> dict[str, float | None]:
        """Give the entries of a result's settings."""
        return {"nu": self._size_of(Robust), **self.stated_sizes, **self.marks}

    @property
    def marks(self) -> dict[str, int]:
        """What tells these errors from those that a result of an older format would have."""
        has_unit = self.infers_noise and not self.noise_follows_model
        is_widened = not (self.are_gaussian or self.are_independent)
        return {mark: 1 for mark, holds in ((MARK, has_unit), ("widened", is_widened)) if holds}

    def notes(self) -> Iterator[str]:
        """Say how to read a fit with these errors."""
        for term in self.terms:
            yield from term.notes()

    # Related errors.

    def _keeping(self, terms: Iterable[ErrorTerm]) -> Self:
        return replace(self, terms=tuple(terms))

    def held_at(self, sizes: Mapping[str, float]) -> Self:
        """State the sizes that were inferred. What changes sigma must then go into the sigmas."""
        kept = (term for term in self.terms if not term.changes_sigma)
        return self._keeping(replace(x, size=sizes[x.name]) if x.is_inferred else x for x in kept)

    def after_first_pass(self) -> Self:
        """Let inferred noise be a multiple of the rows' sigmas."""
        fixed = InferredNoise(follows_model=False)
        return self._keeping(fixed if isinstance(x, InferredNoise) else x for x in self.terms)

    def with_term(self, term: ErrorTerm) -> Self:
        """Add a term that only one kind of fit has, where `restored` would put it."""
        first = [other for other in self.terms if other.changes_sigma]
        return self._keeping([*first, term, *self.terms[len(first) :]])

    def at_each_length(self) -> list[Self]:
        """Give these errors once for each length that a misfit may have, or just once."""
        return [replace(self, lengths=(x,)) for x in self.lengths] if self.misfit else [self]

    def as_gaussian(self) -> Self:
        """Leave out any heavy tails."""
        return self._keeping(term for term in self.terms if not isinstance(term, Robust))

    def for_least_squares(self, guessed_spread: float = GUESSED_SIZE) -> Self:
        """Keep only the gains, with a guess for a spread that is not stated."""
        return type(self)(None, (Gain(self.factor_spread or guessed_spread),) if self.gain else ())

    def as_compiled(self) -> Self:
        """Blank the stated numbers, which compiled code reads when it runs."""
        blank = (term if term.is_inferred else replace(term, size=1.0) for term in self.terms)
        return type(self)(None, tuple(blank))

    # The data.

    def with_sigma(self, obs: xr.Dataset) -> xr.Dataset:
        """Give the observations the sigma that this model asks for."""
        batch_dims(obs)  # Refuses what is not a set of observations.
        if self.infers_noise:  # The sigmas go unused, so bad ones should not stand in the way.
            return with_noise(obs, None).assign_attrs(
                noise="inferred, as a fraction of the reflectance"
            )
        return obs if self.rule is None else with_noise(obs, self.rule)

    def check_groups(self, labels: np.ndarray | None) -> None:
        """Refuse groups that do not suit some term."""
        for term in self.terms:
            term.check_groups(labels)

    def check_size(self, rows: Rows) -> None:
        """Refuse one fit that would run for hours."""
        if self.gain and self.misfit and (count := rows.grouping.count) > _MOST_COUPLED_GROUPS:
            raise InputError(
                f"gain and misfit together take at most {_MOST_COUPLED_GROUPS:,} groups, not "
                f"{count:,}. Join the groups that share a calibration, or leave out misfit."
            )

    def shared_covariance(self, first: Rows, second: Rows) -> np.ndarray:
        """Give that of gain plus misfit, at their stated sizes, between two sets of rows."""
        covariance = np.zeros((len(first), len(second)))
        if self.gain:
            labels = (rows.grouping.names[rows.grouping.codes] for rows in (first, second))
            covariance += float(self.gain) ** 2 * np.equal.outer(*labels)
        if self.misfit:
            apart = distances(places(first.angles), places(second.angles))
            total = sum(correlation(apart, length) for length in self.lengths)
            covariance += float(self.misfit) ** 2 * total / len(self.lengths)
        return covariance

    def rules_out(self, rows: Rows) -> bool:
        """Tell values so far below zero that no surface with these errors gives them."""
        if self.infers_noise:
            return bool(rows.values.mean() <= 0)
        return bool(np.median(rows.values / rows.sigma) < -_FAR_BELOW_ZERO)

    def first_sigma(self, rows: Rows, guessed_noise: float) -> np.ndarray:
        """Give sigmas for a first search, before there is a model to go by."""
        if not self.noise_follows_model:
            return guessed_noise * rows.sigma if self.infers_noise else rows.sigma
        size = np.abs(rows.values)
        return guessed_noise * np.maximum(size, 0.1 * size.mean())  # No dark row may rule.

    def widening(self, residuals: np.ndarray) -> np.ndarray:
        """Give the factor by which a first pass widens each row's sigma."""
        if self.are_gaussian:
            return np.ones(len(residuals))
        scale = max(robust_scale(residuals, 0), 1e-9 if self.changes_sigma else 1.0)
        # Student's t needs help only with gross errors, whose pull it lets fade too slowly.
        return widening_of(residuals / scale / (2 if self.nu else 1), self._size_of(Robust))

    def cost_of(self, widening: np.ndarray | None) -> float:
        """Give the log-likelihood that widened rows owe, lest their tails count as free."""
        if widening is None:
            return 0.0
        return 0.5 * widening_limit(self._size_of(Robust)) ** 2 * float((1 - 1 / widening).sum())

    # A row's own error, for NumPy, PyTensor and vector lanes alike.

    def sigma(self, xp: Any, stated: Any, model: Any, sizes: Mapping[str, Any]) -> Any:
        """Give the standard deviation of a row's own error, or the scale of Student's t."""
        for term in self.terms:
            stated = term.sigma(xp, stated, model, sizes.get(term.name, term.size))
        return stated

    def log_kernel(self, xp: Any, residual: Any, sizes: Mapping[str, Any]) -> Any:
        """Give the log-density of a residual in sigmas, less `log_normaliser`."""
        return log_kernel(xp, residual * residual, sizes.get("nu", self.nu) if self.nu else None)

    @property
    def log_normaliser(self) -> float:
        """The log-density of a residual of zero."""
        return log_normaliser(self.nu)

    def distrust(self, residuals: np.ndarray) -> Any:
        """Give the factor on each row's variance under which least squares finds the best fit."""
        return distrust(residuals, self._size_of(Robust))

    def chance_below(self, residuals: np.ndarray) -> np.ndarray:
        """Give the distribution function of residuals in sigmas."""
        return ndtr(residuals) if self.nu is None else stdtr(self.nu, residuals)


STATED_SIGMA = ErrorModel()
