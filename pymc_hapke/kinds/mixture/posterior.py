"""The posterior of some mixtures, and what only they can get wrong."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.findings import Findings
from pymc_hapke.inference.groups import SAMPLE_DIMS, group, has_constant
from pymc_hapke.inference.marginals import Marginal
from pymc_hapke.inference.posterior import Posterior
from pymc_hapke.inference.summary import statistics
from pymc_hapke.kinds.mixture.mixtures import Mixtures
from pymc_hapke.kinds.mixture.problem import MixtureProblem
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.parameters import MISFIT, NOISE, Parameter
from pymc_hapke.support.text import listed

_MASS = Parameter("mass_fraction", "share of the mass", "mass")
_AREA = Parameter("area_fraction", "share of the cross-section", "area")
_WEIGHT = Parameter("weight", "mass by cross-section, over the members' mean", "weight")
_SCATTER = Parameter("scatter", "scatter of the weights between samples", "scatter")
_GAIN = Parameter("gain", "factor on the brightness", "gain")

_LARGE_MISFIT = 0.02  # In rms. Complete laboratory mixtures leave about half as much.
_LARGE_GAIN = 5  # Times the typical one. Its prior puts 4 % beyond.
_BLURRED = 0.15  # The sd of one member's share of a pair, which is 0.29 where nothing is known.
_PRESENT = 0.1  # Of the cross-section. A pair that may have less is not worth telling apart.
_LARGE_SCATTER = 2.5  # Times the typical one. Its prior puts 3 % beyond.
_LOOSE_WEIGHT = 0.3  # The sd of a log weight that outweighs all else in a mass fraction.


class MixturePosterior(Posterior):
    """The result of `fit_mixture`, or of any sampler on `build_mixture_model`."""

    noun = "an intimate mixture"

    @classmethod
    def recognises(cls, result: InferenceResult) -> bool:
        """Tell a result that records its members."""
        return has_constant(result, "member_albedo")

    @cached_property
    def mixtures(self) -> Mixtures:
        """What was fitted."""
        measured = group(self.result, "observed_data")["reflectance"].values
        data = group(self.result, "constant_data")
        # PyMC 5 gives a scalar a dimension.
        return Mixtures(data.squeeze([x for x in data.dims if str(x).endswith("_dim_0")]), measured)

    @cached_property
    def specification(self) -> Specification:
        """The law, and the values of all its parameters but w."""
        return self.mixtures.specification

    @cached_property
    def _problem(self) -> MixtureProblem:
        return MixtureProblem(self.mixtures)

    def settings(self) -> dict[str, Any]:
        """Give the model in a form that people and JSON can read."""
        return self._problem.settings()

    def _values(self, name: str) -> np.ndarray:
        """Give a variable with its samples and members first."""
        return self.draws[name].transpose(..., *SAMPLE_DIMS).values

    @cached_property
    def _seen(self) -> np.ndarray:
        """The cross-sections that the spectra show, on (sample, member, chain, draw)."""
        shares = self._values("share") * self.mixtures.may_hold[..., None, None]
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def _relative_log_weights(self) -> np.ndarray:
        return self._values("log_weight") - self._values("log_weight").mean(axis=0)

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The fractions that are not stated, any weights that were learnt, and the errors."""
        mixtures, found = self.mixtures, []
        is_free = mixtures.may_hold & (mixtures.may_hold.sum(axis=1, keepdims=True) > 1)
        for parameter, where in ((_MASS, is_free & ~mixtures.is_known[:, None]), (_AREA, is_free)):
            draws = self._values(parameter.name)
            for sample, member in np.argwhere(where):
                label = f"{mixtures.samples[sample]}, {mixtures.members[member]}"
                found.append(Marginal(parameter, draws[sample, member]).of_part(label))
        if mixtures.is_known.any():
            weights = zip(mixtures.members, np.exp(self._relative_log_weights), strict=True)
            found += [Marginal(_WEIGHT, draws).of_part(name) for name, draws in weights]
            found.append(Marginal(_SCATTER, self._values("scatter")))
        errors = {_GAIN: np.exp(self._values("log_gain"))}
        errors |= {size: self._values(size.name) for size in (MISFIT, NOISE)}
        for parameter, each in errors.items():
            pairs = zip(mixtures.samples, each, strict=True)
            found += [Marginal(parameter, draws).of_part(name) for name, draws in pairs]
        return found

    def table(self) -> pd.DataFrame:
        """Give both fractions, with a row for each member of each sample."""
        mixtures = self.mixtures
        index = pd.MultiIndex.from_product([mixtures.samples, mixtures.members])
        table = pd.DataFrame(index=index.set_names(["sample", "member"]))
        for name in (_MASS.name, _AREA.name):
            columns = statistics(self._values(name).reshape(len(index), -1))
            table = table.assign(**{f"{name}_{key}": x.round(12) for key, x in columns.items()})
        return table.assign(known=mixtures.is_known.repeat(len(mixtures.members))).reset_index()

    @cached_property
    def fits(self) -> dict[str, pd.DataFrame]:
        """Each sample's `measured` and `modelled` REFF and their relative `residual`, by band."""
        seen = self._seen.mean(axis=(-2, -1))
        gains, fits = self._values("log_gain").mean(axis=(-2, -1)), {}
        for k, sample in enumerate(self._problem.samples):
            modelled = sample.modelled(seen[k], gains[k])
            columns = {"measured": sample.measured, "modelled": modelled}
            columns["residual"] = sample.residuals(modelled)
            fits[self.mixtures.samples[k]] = pd.DataFrame(columns, sample.wavelength)
        return fits

    def _unexplained(self) -> Iterator[str]:
        noise, gain = (np.median(self._values(x), axis=(1, 2)) for x in ("noise", "log_gain"))
        squares = np.array([np.mean(fit["residual"] ** 2) for fit in self.fits.values()])
        smooth = np.sqrt(np.maximum(squares - noise**2, 0))
        samples = np.array(self.mixtures.samples)
        if (is_poor := smooth > _LARGE_MISFIT).any():
            worst = self.fits[samples[smooth.argmax()]]["residual"].abs().idxmax()
            yield (
                f"The members leave up to {100 * smooth.max():.1f} % of {listed(samples[is_poor])} "
                f"unexplained, most near {worst:.0f} nm. A member may be missing, or differ from "
                "its spectrum; the error bars do not allow for that."
            )
        if (is_off := np.abs(gain) > _LARGE_GAIN * self.mixtures.data["typical_gain"].item()).any():
            yield (
                f"The brightness of {listed(samples[is_off])} is up to "
                f"{100 * np.abs(np.expm1(gain[is_off])).max():.0f} % off what the members give. A "
                "bright or dark member may be missing; if the calibration is at fault, raise gain "
                "(--gain)."
            )

    def _alike(self) -> Iterator[str]:
        mixtures, areas = self.mixtures, self._seen
        for i, j in combinations(range(len(mixtures.members)), 2):
            both = areas[:, i] + areas[:, j]
            is_present = np.quantile(both, 0.05, axis=(1, 2)) > _PRESENT
            is_blurred = (areas[:, i] / np.where(both > 0, both, 1)).std(axis=(1, 2)) > _BLURRED
            if names := np.array(mixtures.samples)[is_present & is_blurred].tolist():
                yield (
                    f"{mixtures.members[i]} and {mixtures.members[j]} cannot be told apart in "
                    f"{listed(names)}. Quote their sum, or add wavelengths at which they differ."
                )

    def findings(self) -> Findings:
        """Look for missing members, members that are alike, and known samples that disagree."""
        mixtures = self.mixtures
        found = Findings(n_observations=len(mixtures.reflectance))
        found.narrowing += self._unexplained()
        found.cautions += self._alike()
        if np.median(self._values("scatter")) > _LARGE_SCATTER * mixtures.weight_prior.scatter:
            found.cautions.append(
                "The known samples disagree with each other, or with the densities and grain "
                "sizes, which widens all mass fractions. Check them."
            )
        if (is_loose := self._relative_log_weights.std(axis=(1, 2)) > _LOOSE_WEIGHT).any():
            found.notes.append(
                f"The mass fractions are wide because the weights of "
                f"{listed(np.array(mixtures.members)[is_loose])} are uncertain. State grain sizes "
                "and densities, or name mixtures of known composition."
            )
        return found

    def surfaces(self) -> xr.DataArray:
        """Refuse, since one direction says nothing of the others."""
        self.refuse("photometry of its own; ph.fit measures that from many directions")

    def draw_fit(self, ax: Any = None) -> Any:
        """Draw the spectra and their fits."""
        from pymc_hapke.kinds.mixture.figures import draw_spectra

        return draw_spectra(self.fits, ax)

    def draw_residuals(self, ax: Any = None) -> Any:
        """Draw what the fits leave."""
        from pymc_hapke.kinds.mixture.figures import draw_residuals

        return draw_residuals(self.fits, ax)

    def draw_overview(self) -> Any:
        """Draw the fits beside the mass fractions."""
        from pymc_hapke.kinds.mixture.figures import draw_overview

        return draw_overview(self.fits, self.table())

    def sections(self) -> Iterator[str]:
        """Yield the figure of the mass fractions."""
        from pymc_hapke.kinds.mixture.figures import draw_fractions
        from pymc_hapke.plots import html

        yield html.tag("h2", "Mass fractions")
        yield html.image(draw_fractions(self.table()), "Mass fractions and their 90 % intervals")
