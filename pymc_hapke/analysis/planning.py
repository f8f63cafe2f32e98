"""What scoring and designing directions plan for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pymc_hapke.analysis.efficiency import within_window
from pymc_hapke.analysis.surfaces import Surfaces, as_surfaces, nearest_surfaces, paper_surfaces
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import check_values
from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.models.errors.model import NoiseOption
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError

_POSTERIOR_SURFACES = 12  # As many as the paper scores.


def _usual_surfaces(specification: Specification, opposition: bool) -> pd.DataFrame:
    """Give the paper's surfaces, changed to agree with what the user knows."""
    if isinstance(law := specification.law, Variant):
        surfaces = paper_surfaces(opposition, law).assign(**specification.fixed)
    else:
        surfaces = nearest_surfaces(specification, paper_surfaces(opposition))
    levels = (np.arange(len(surfaces)) + 0.5) / len(surfaces)
    rng = np.random.default_rng(0)
    for name, prior in specification.custom.items():
        is_switched_off = not surfaces[name].any()  # An amplitude, without opposition.
        if prior.is_proper and not is_switched_off:
            surfaces[name] = rng.permutation(prior.quantiles(levels))
    return surfaces


@dataclass(frozen=True, eq=False)
class Plan:
    """The surfaces that might be met, the noise, the model, and any rows already measured."""

    specification: Specification
    noise: Noise
    surfaces: pd.DataFrame
    measured: Rows | None = None

    @classmethod
    def of(
        cls,
        specification: Specification,
        noise: NoiseOption,
        surfaces: Surfaces | None = None,
        opposition: bool = True,
        measured: InferenceResult | None = None,
    ) -> Self:
        """Check a user's options."""
        if not isinstance(noise, Noise):
            raise InputError(
                "Planning needs a known noise level, such as ph.Noise(0.02) (--noise 2%)."
            )
        rows = None
        if measured is None:
            if surfaces is None:
                surfaces = _usual_surfaces(specification, opposition)
        else:
            fitted = surface_of(measured).with_known_errors()
            if not fitted.specification.errors.are_independent:
                raise InputError(
                    "Planning assumes independent errors; fit the measurements without gain and "
                    "misfit for it."
                )
            same_law = Specification.of(law=fitted.specification.law)
            if specification not in (Specification.of(), same_law):
                raise InputError(
                    "The measured result sets the model; leave out priors, fixed, variant and law."
                )
            specification, rows = fitted.specification, fitted.rows
            if surfaces is None:
                draws = fitted.surfaces(_POSTERIOR_SURFACES)
                surfaces = pd.DataFrame(draws, range(1, len(draws) + 1), specification.law.names)
        plan = cls(specification, noise, as_surfaces(surfaces, specification.law), rows)
        if not plan.scored:
            raise InputError("Every parameter that E scores is fixed; free at least one.")
        for name, (lower, upper) in specification.bounds.items():
            if not plan.surfaces[name].between(lower, upper).all():
                raise InputError(
                    f"A surface has {name} outside its prior [{lower:g}, {upper:g}]; widen the "
                    "prior."
                )
        return plan

    @cached_property
    def scored(self) -> list[Parameter]:
        """The free parameters that count towards E."""
        return [p for p in self.specification.parameters.values() if p.scored]

    @cached_property
    def truths(self) -> list[dict]:
        """The surfaces, by name."""
        return self.surfaces.to_dict("records")

    def planned(self, geometry: Geometry, truth: dict) -> Rows:
        """Give noise-free measurements of a surface, with the sigma that they would have."""
        values = reflectance(geometry, law=self.specification.law, **truth)
        check_values(values, sigma := self.noise(values))
        return Rows.at(geometry, values, sigma)

    def with_measured(self, rows: Rows) -> Rows:
        """Add the rows already measured."""
        return rows if self.measured is None else self.measured + rows

    def inside(self, draws: np.ndarray, truth: dict) -> np.ndarray:
        """Tell which draws, of shape (parameter, ...), lie near the truth."""
        named = dict(zip(self.specification.bounds, draws, strict=True))
        return within_window(named, truth, self.scored)
