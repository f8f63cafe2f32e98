"""The likelihood of one surface's rows under any errors: compiled, and under given draws."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Self

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.independent import ErrorPosterior, row_term
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.shared import SharedErrors, Sizes
from pymc_hapke.models.errors.shared_posterior import SharedPosterior
from pymc_hapke.models.errors.shared_program import SharedErrorsProgram, Terms, program_data
from pymc_hapke.photometry.formulas import Angles
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.support.jit import source_digest
from pymc_hapke.support.lanes import Index, Memory, Tracer

# Adds up the results of `terms(position, angles, value, 1 / sigma)` over the rows.
SumOverRows = Callable[[int, Callable[..., Sequence[Any]]], list[Any]]


@dataclass(frozen=True)
class LikelihoodProgram:
    """What is compiled in of the errors. `source` hashes the code of their terms."""

    errors: ErrorModel
    shared: Terms | None
    source: str

    def trace(
        self,
        xp: Tracer,
        classes: Sequence[tuple[Callable[[Angles], Any], Any]],
        sizes: Mapping[str, Any],
        sum_over_rows: SumOverRows,
        memory: tuple[Memory, Memory],
    ) -> Any:
        """Give the log-likelihood, where each row comes from one of the (model, log weight).

        `memory` is the data that `Likelihood.program_data` gives, and the scratch.
        """

        def independent(_: Index, angles: Angles, value: Any, precision: Any) -> list[Any]:
            terms = [
                row_term(xp, self.errors, model(angles), value, precision, sizes) + log_weight
                for model, log_weight in classes
            ]
            return [reduce(xp.log_add_exp, terms)]

        if self.shared is None:
            return sum_over_rows(1, independent)[0]
        program = SharedErrorsProgram(xp, self.shared, *memory)
        ((model, _),) = classes

        def sharing(position: Index, angles: Angles, value: Any, precision: Any) -> list[Any]:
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
