"""What scoring and designing directions plan for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_hapke.analysis.efficiency import within_window
from pymc_hapke.analysis.surfaces import Surfaces, as_surfaces, nearest_surfaces, paper_surfaces
from pymc_hapke.compat import InferenceResult
from pymc_hapke.data.noise import Noise
from pymc_hapke.data.observations import check_values
from pymc_hapke.data.rows import Grouping, Rows
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.errors.independent import ErrorPosterior
from pymc_hapke.models.errors.model import STATED_SIGMA, NoiseOption
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError

_POSTERIOR_SURFACES = 12  # As many as the paper scores.
_NEGLIGIBLE = 0.01  # The chance of a length, below which it moves E by less than its error.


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
    """The surfaces that might be met, the model and its errors, and any rows already measured."""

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
        if specification.errors.parameters:
            raise InputError(
                "Planning needs known errors; state their sizes, as in gain=0.03 or misfit=0.02 "
                "(--gain 3%, --misfit 2%)."
            )
        rows = None
        if measured is None:
            if surfaces is None:
                surfaces = _usual_surfaces(specification, opposition)
        else:
            fitted = surface_of(measured).with_known_errors()
            stated, own = (x.errors.stated_sizes for x in (specification, fitted.specification))
            if not stated.items() <= own.items():
                raise InputError(
                    "The measured result sets the gain and the misfit; leave them out here, and "
                    "give them to its fit."
                )
            same_law = Specification.of(law=fitted.specification.law)
            if specification.with_errors(STATED_SIGMA) not in (Specification.of(), same_law):
                raise InputError(
                    "The measured result sets the model; leave out priors, fixed, variant and law."
                )
            specification, rows = fitted.specification, fitted.rows
            if rows.groups is not None:  # As numbers, which those of new groups can follow.
                rows = replace(rows, groups=rows.grouping.codes)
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

    @cached_property
    def _at_each_length(self) -> list[Self]:
        plans = []
        for errors in self.specification.errors.at_each_length():
            # Rows keep the likelihood that was last prepared for them, so each plan has its own.
            rows = None if self.measured is None else replace(self.measured)
            specification = self.specification.with_errors(errors)
            plans.append(replace(self, specification=specification, measured=rows))
        return plans

    def _measured_errors(self, truth: dict) -> ErrorPosterior:
        assert self.measured is not None
        return SurfaceProblem(self.measured, self.specification).errors_under(truth)

    def by_length(self, truth: dict) -> tuple[list[Self], np.ndarray]:
        """Give a plan for each length that a misfit may have, and the chance of each.

        Left to choose, noise-free data would take the smoothest misfit, which flatters directions
        that lie close together.
        """
        plans = self._at_each_length
        chances = np.ones(len(plans))
        if self.measured is not None and len(plans) > 1:
            errors = self._measured_errors(truth)
            chances = next(errors.predictions([self.measured[:1]])).weights.ravel()
        kept = np.flatnonzero(chances > _NEGLIGIBLE)
        return [plans[k] for k in kept], chances[kept] / chances[kept].sum()

    def _new_groups(self, count: int, group: ArrayLike | None) -> np.ndarray | None:
        """Give planned rows their groups, as numbers. By default they are one new run."""
        if group is None:
            # A gain on rows without groups is the instrument's, and so that of new rows too.
            if self.measured is None or self.measured.groups is None:
                return None
            group = np.zeros(count)
        labels = np.asarray(group)
        if labels.shape != (count,):
            raise InputError(f"Give one group to each of the {count} directions.")
        self.specification.errors.check_groups(labels)
        taken = 0 if self.measured is None else self.measured.grouping.count
        return taken + Grouping.of(labels).codes

    def planned(self, geometry: Geometry, truth: dict, group: ArrayLike | None = None) -> Rows:
        """Give noise-free measurements of a surface, with the sigma that they would have.

        They have as much gain and misfit as any measured rows lead one to expect.
        """
        values = reflectance(geometry, law=self.specification.law, **truth)
        check_values(values, sigma := self.noise(values))
        rows = Rows.at(geometry, values, sigma)
        rows = replace(rows, groups=self._new_groups(len(rows), group))
        if self.measured is None or self.specification.errors.are_independent:
            return rows
        expected = next(self._measured_errors(truth).predictions([rows]))
        return rows.with_values((expected.weights * expected.means).sum(axis=0).ravel())

    def problem(self, rows: Rows) -> SurfaceProblem:
        """Give the posterior after some planned rows, and those already measured."""
        if (measured := self.measured) is not None:
            groups = (
                None if rows.groups is None else np.append(measured.grouping.codes, rows.groups)
            )
            rows = replace(measured + rows, groups=groups, first_pass=measured.first_pass)
        if not len(rows):
            return SurfaceProblem(rows, self.specification.with_errors(STATED_SIGMA))
        return SurfaceProblem(rows, self.specification)

    def inside(self, draws: np.ndarray, truth: dict) -> np.ndarray:
        """Tell which draws, of shape (parameter, ...), lie near the truth."""
        named = dict(zip(self.specification.bounds, draws, strict=True))
        return within_window(named, truth, self.scored)
