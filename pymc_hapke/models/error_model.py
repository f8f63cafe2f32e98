"""How measurements stray from the law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import xarray as xr

from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import batch_dims, with_noise
from pymc_hapke.photometry.parameters import NOISE, Parameter
from pymc_hapke.support.errors import InputError

NoiseOption = Noise | Literal["infer"] | None
ROBUST_NU = 4.0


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
    """

    rule: Noise | None = None
    infers_noise: bool = False
    nu: float | None = None

    @classmethod
    def of(cls, noise: NoiseOption = None, robust: bool | float = False) -> Self:
        """Check a user's options."""
        infers_noise = isinstance(noise, str) and noise == "infer"
        if not (noise is None or isinstance(noise, Noise) or infers_noise):
            raise InputError(f'noise must be a ph.Noise rule or "infer", not {noise!r}.')
        nu = None
        if robust:
            nu = ROBUST_NU if robust is True else float(robust)
            if not 0 < nu < math.inf:
                raise InputError(
                    f"robust must be True or positive degrees of freedom, not {robust!r}."
                )
        return cls(noise if isinstance(noise, Noise) else None, infers_noise, nu)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is inferred of the errors."""
        return (NOISE,) if self.infers_noise else ()

    def with_sigma(self, obs: xr.Dataset) -> xr.Dataset:
        """Give the observations the sigma that this model asks for."""
        batch_dims(obs)  # Refuses what is not a set of observations.
        if self.infers_noise:  # The sigmas go unused, so bad ones should not stand in the way.
            return with_noise(obs, None).assign_attrs(noise="inferred, as a fraction of the model")
        return obs if self.rule is None else with_noise(obs, self.rule)

    def constants(self) -> dict[str, float]:
        """Give the numbers that a result records, by name."""
        return {} if self.nu is None else {"nu": self.nu}

    @classmethod
    def restored(cls, inferred: Mapping[str, Any], constants: Mapping[Any, Any]) -> Self:
        """Undo `parameters` and `constants`. A rule lives on in the sigmas that it gave."""
        nu = constants.get("nu")
        return cls(infers_noise=NOISE.name in inferred, nu=None if nu is None else float(nu))


STATED_SIGMA = ErrorModel()
