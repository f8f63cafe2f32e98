"""The likelihood of one surface's rows under any errors: compiled, and under given draws."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Self

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.independent import ErrorPosterior, row_constants, row_term
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.shared import SharedErrors, Sizes
from pymc_hapke.models.errors.shared_posterior import SharedPosterior
from pymc_hapke.models.errors.shared_program import SharedErrorsProgram, Terms, program_data
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.jit import source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

# Adds up the results of `terms(classes, position, angles, value, 1 / sigma)` over the rows. The
# classes are the (model, log weight) of each surface that the row may come from.
SumOverRows = Callable[[int, Callable[..., Sequence[Any]]], list[Any]]
Classes = Sequence[tuple[Callable[[Angles], Any], Any]]


@dataclass(frozen=True)
class LikelihoodProgram:
    """What is compiled in of the errors. `source` hashes the code of their terms."""

    errors: ErrorModel
    shared: Terms | None
    source: str

    def trace(
        self,
        xp: Tracer,
        sizes: Mapping[str, Any],
        sum_over_rows: SumOverRows,
        memory: tuple[Memory, Memory],
    ) -> Any:
        """Give the log-likelihood. Errors that rows share need each row's class to be known.

        `memory` is the data that `Likelihood.program_data` gives, and the scratch.
        """

        def independent(
            classes: Classes, _: Index, angles: Angles, value: Any, precision: Any
        ) -> list[Any]:
            terms = [
                row_term(xp, self.errors, model(angles), value, precision, sizes) + log_weight
                for model, log_weight in classes
            ]
            return [reduce(xp.log_add_exp, terms)]

        if self.shared is None:
            return sum_over_rows(1, independent)[0]
        program = SharedErrorsProgram(xp, self.shared, *memory)

        def sharing(
            classes: Classes, position: Index, angles: Angles, value: Any, precision: Any
        ) -> list[Any]:
            ((model, _),) = classes
            square, log_precision = program.add_row(position, model(angles), value, precision)
            return [log_precision, square]

        constant, squares = sum_over_rows(2, sharing)
        return constant + program.finish(Sizes.of(sizes), squares)


@cache
def _source_of(kind: type) -> str:
    try:
        return source_digest(kind)
    except (OSError, TypeError):  # A notebook's term has no file, so its code is never reused.
        return uuid.uuid4().hex


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Some rows and their errors, with whatever those need prepared."""

    rows: Rows
    errors: ErrorModel
    law: ReflectanceLaw
    shared: SharedErrors | None

    @classmethod
    def of(
        cls, rows: Rows, errors: ErrorModel, law: ReflectanceLaw, pilot: Callable[[], np.ndarray]
    ) -> Self:
        """Prepare it. `pilot` gives a plain least-squares surface, should one be needed."""
        if errors.are_independent:
            return cls(rows, errors, law, None)
        needs_pilot = errors.misfit and not errors.noise_follows_model
        shared = SharedErrors(rows, errors, law, pilot() if needs_pilot else None)
        return cls(rows, errors, law, shared)

    @property
    def program(self) -> LikelihoodProgram:
        """What the direct route compiles."""
        source = "".join(map(_source_of, map(type, self.errors.terms)))
        terms = Terms.of(self.shared) if self.shared else None
        return LikelihoodProgram(self.errors.as_compiled(), terms, source)

    def program_data(self) -> tuple[Any, int]:
        """Give the numbers that the program reads, and how many vectors of scratch it needs."""
        return program_data(self.shared) if self.shared else ((), 0)

    def given(self, surfaces: np.ndarray, inferred: dict[str, np.ndarray]) -> ErrorPosterior:
        """Give the errors under some draws."""
        known = self.rows, self.errors, self.law, surfaces, inferred
        return SharedPosterior(*known, self.shared) if self.shared else ErrorPosterior(*known)

    def logs(self, model: np.ndarray, inferred: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give the log-likelihood under each length of any misfit, of shape (length, point).

        `model` has shape (point, N) and each size (point, 1), where either may have just one.
        """
        rows = self.rows
        if self.shared:
            found = self.shared.hypotheses(rows.values, model, self._sizes(inferred))
            return np.array([hypothesis.log_likelihood for hypothesis in found])
        terms = row_term(np, self.errors, model, rows.values, 1 / rows.sigma, inferred)
        return (terms + row_constants(rows, self.errors)).sum(axis=-1)[None]

    def products(
        self, columns: np.ndarray, model: np.ndarray, inferred: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Give A C⁻¹ Aᵀ for columns A of shape (K, N), where C is the errors' covariance.

        The shape is (length, point, K, K), for one `model` and sizes of shape (point, 1).
        """
        rows = self.rows
        if not self.shared:
            sigma = np.atleast_2d(self.errors.sigma(np, rows.sigma, model, inferred))
            variance = sigma**2 * self.errors.distrust((rows.values - model) / sigma)
            return ((columns / variance[:, None]) @ columns.T)[None]
        scaled = columns / self.shared.unit(model, rows.sigma)
        plain, each = scaled @ scaled.T, []
        for found in self.shared.hypotheses(model + columns[:, None], model, self._sizes(inferred)):
            taken = found.coefficients.taken_up().swapaxes(0, 1)
            each.append((plain - taken @ taken.mT) / np.reshape(found.white, (-1, 1, 1)))
        return np.array(each)

    def _sizes(self, inferred: Mapping[str, np.ndarray]) -> Sizes:
        return Sizes.of({**self.errors.stated_sizes, **inferred})
