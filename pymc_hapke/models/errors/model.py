"""How measurements stray from the law."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import batch_dims, with_noise
from pymc_hapke.data.rows import Rows
from pymc_hapke.photometry.parameters import GAIN, MISFIT, NOISE, Parameter
from pymc_hapke.support.errors import InputError

NoiseOption = Noise | Literal["infer"] | None
Size = float | Literal["infer"] | None
ROBUST_NU = 4.0
_FAR_BELOW_ZERO = 5.0  # In sigmas.


def checked_size(name: str, size: Any) -> Size:
    """Check the size of a shared error. None, False and zero all mean that there is none."""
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
class ErrorModel:
    """Everything about the likelihood but the law. The default is the data's own sigma.

    Attributes
    ----------
    rule
        Gives sigma in place of the observations' own.
    infers_noise
        Sigma is an unknown fraction of the model.
    nu
        Degrees of freedom of Student-t errors, or None for Gaussian ones.
    gain, misfit
        The spread of the groups' gains and the size of the law's misfit: stated, inferred or None.
    """

    rule: Noise | None = None
    infers_noise: bool = False
    nu: float | None = None
    gain: Size = None
    misfit: Size = None

    @classmethod
    def of(
        cls,
        noise: NoiseOption = None,
        robust: bool | float = False,
        gain: Size = None,
        misfit: bool | float = False,
    ) -> Self:
        """Check a user's options."""
        infers_noise = isinstance(noise, str) and noise == "infer"
        if not (noise is None or isinstance(noise, Noise) or infers_noise):
            raise InputError(f'noise must be a ph.Noise rule or "infer", not {noise!r}.')
        nu = None
        if robust:
            nu = ROBUST_NU if robust is True or robust is np.True_ else robust
            if not (isinstance(nu, numbers.Real) and 0 < nu < math.inf):
                raise InputError(
                    f"robust must be True or positive degrees of freedom, not {robust!r}."
                )
        errors = cls(
            rule=noise if isinstance(noise, Noise) else None,
            infers_noise=infers_noise,
            nu=None if nu is None else float(nu),
            gain=checked_size("gain", gain),
            misfit=checked_size(
                "misfit", "infer" if misfit is True or misfit is np.True_ else misfit
            ),
        )
        if errors.shared and nu:
            raise InputError(
                "robust cannot be combined with gain or misfit, which integrate out only under "
                "Gaussian noise. Fit without robust, and leave out the rows that the fit names."
            )
        return errors

    @property
    def _sizes(self) -> dict[Parameter, Size]:
        return {NOISE: "infer" if self.infers_noise else None, GAIN: self.gain, MISFIT: self.misfit}

    @property
    def shared(self) -> bool:
        """Whether rows have errors in common."""
        return bool(self.gain or self.misfit)

    @property
    def known_gain(self) -> float:
        """The stated spread of the gains, or else 0."""
        return self.stated_sizes.get(GAIN.name, 0.0)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is inferred of the errors."""
        return tuple(parameter for parameter, size in self._sizes.items() if size == "infer")

    @property
    def stated_sizes(self) -> dict[str, float]:
        """The sizes that are stated, by name."""
        return {p.name: size for p, size in self._sizes.items() if isinstance(size, float)}

    def held_at(self, sizes: Mapping[str, float]) -> Self:
        """State the sizes that were inferred. The noise level must then go into the sigmas."""
        held = {name: float(size) for name, size in sizes.items() if name != NOISE.name}
        return replace(self, infers_noise=False, **held)  # type: ignore[arg-type]

    def with_sigma(self, obs: xr.Dataset) -> xr.Dataset:
        """Give the observations the sigma that this model asks for."""
        batch_dims(obs)  # Refuses what is not a set of observations.
        if self.infers_noise:  # The sigmas go unused, so bad ones should not stand in the way.
            return with_noise(obs, None).assign_attrs(noise="inferred, as a fraction of the model")
        return obs if self.rule is None else with_noise(obs, self.rule)

    def rules_out(self, rows: Rows) -> bool:
        """Tell values so far below zero that no surface with these errors gives them."""
        if self.infers_noise:
            return bool(rows.values.mean() <= 0)
        return bool(np.median(rows.values / rows.sigma) < -_FAR_BELOW_ZERO)

    def constants(self) -> dict[str, float]:
        """Give the numbers that a result records, by name."""
        return self.stated_sizes | ({} if self.nu is None else {"nu": self.nu})

    @classmethod
    def restored(cls, inferred: Mapping[str, Any], constants: Mapping[Any, Any]) -> Self:
        """Undo `parameters` and `constants`. A rule lives on in the sigmas that it gave."""

        def stated(name: str) -> float | None:
            return None if constants.get(name) is None else float(constants[name])

        gain, misfit = ("infer" if p.name in inferred else stated(p.name) for p in (GAIN, MISFIT))
        return cls(None, NOISE.name in inferred, stated("nu"), gain, misfit)  # type: ignore[arg-type]


STATED_SIGMA = ErrorModel()
