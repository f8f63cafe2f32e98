"""`ErrorTerm`: one way in which measurements stray from the law."""

import numbers
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.support.errors import InputError

Size = float | Literal["infer"] | None


def checked_size(name: str, size: Any) -> Size:
    """Check a relative size. None, False and zero all mean that there is no such error."""
    if isinstance(size, str) and size == "infer":
        return "infer"
    if size is None or size is False or size is np.False_:
        return None
    if isinstance(size, numbers.Real) and 0 <= float(size) < 1:
        return float(size) or None
    raise InputError(
        f'{name} must be a fraction below 1 (0.03 means 3 %) or "infer", not {size!r}.'
    )


@dataclass(frozen=True)
class ErrorTerm:
    """One source of error, whose size is stated or inferred.

    For a term of your own, subclass it, set `parameter`, write `sigma`, and give an instance as
    `noise=`. Both routes, the checks and the report then follow from that one formula.

    Attributes
    ----------
    size
        A number, or `"infer"` to sample it as the `parameter`.
    parameter
        The size's name, meaning and default prior.
    """

    size: float | Literal["infer"] = "infer"

    parameter: ClassVar[Parameter]
    changes_sigma: ClassVar[bool] = True
    # For an error that rows share: the pattern that it would otherwise leave in the residuals.
    absorbs: ClassVar[str] = ""
    # Every term by its name, so that a saved result finds its own again.
    known: ClassVar[dict[str, type["ErrorTerm"]]] = {}

    def __init_subclass__(cls) -> None:
        if "parameter" in vars(cls):
            cls.known[cls.parameter.name] = cls

    @classmethod
    def restored(cls, inferred: Collection[str], constants: Mapping[Any, Any]) -> Self | None:
        """Give the term of a result that inferred some sizes and stated others, if it has one."""
        name = cls.parameter.name
        if name in inferred:
            return cls("infer")
        return None if constants.get(name) is None else cls(float(constants[name]))

    @property
    def name(self) -> str:
        """What its size is called."""
        return self.parameter.name

    @property
    def is_inferred(self) -> bool:
        """Whether its size is sampled."""
        return self.size == "infer"

    def sigma(self, xp: Any, sigma: Any, model: Any, size: Any) -> Any:
        """Give a row's standard deviation, from its stated one and its modelled value.

        Use only arithmetic and `xp.sqrt`, `xp.exp` and `xp.log`, since the numbers may be NumPy's,
        PyTensor's or those of the vector compiler.
        """
        return sigma

    def check_groups(self, labels: np.ndarray | None) -> None:
        """Refuse rows whose groups do not suit the term."""

    def notes(self) -> Iterator[str]:
        """Say how to read a fit that has the term."""
        yield from ()
