"""Samples and members on common bands: all that a fit takes, as its result records it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_hapke.data.numerals import as_label
from pymc_hapke.io.vocabulary import BRIGHTEST_TYPICAL_REFF
from pymc_hapke.kinds.mixture.albedo import Brightness, other_parameters
from pymc_hapke.kinds.mixture.spectra import Spectrum
from pymc_hapke.kinds.mixture.weights import Stated, WeightPrior
from pymc_hapke.models.specification import Fixed, Specification
from pymc_hapke.photometry.geometry import ANGLES, Geometry, phase_angle
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_choice, check_fractions, warn
from pymc_hapke.support.text import counted, listed

Known = Mapping[str, Mapping[str, float]] | None
Directions = Geometry | tuple[Any, Any, Any]

GAIN = 0.02  # Refilling a cup changes a powder's brightness by about as much.
_GAIN_BY_TURN = 0.1  # For each radian between the angles: about what an isotropic law gets wrong.
DARK = 0.01  # In REFF. Errors are relative well above it, and absolute below.
_MOST_BANDS = 100  # They resolve 20 nm in the near infrared. More would only measure the noise.
_ROUNDED = 0.02  # By which known fractions, such as three times 0.33, may miss their sum.


@dataclass(frozen=True)
class MixtureOptions:
    """The options of `build_mixture_model`. See there."""

    geometry: Directions
    known: Known = None
    densities: Stated = None
    grain_sizes: Stated = None
    member_geometry: Directions | None = None
    gain: float = GAIN
    fixed: Fixed = None
    variant: Variant = PAPER_VARIANT


def _angles(geometry: Directions, count: int, noun: str) -> np.ndarray:
    """Give each spectrum's three angles in a row."""
    geometry = Geometry(*geometry) if isinstance(geometry, tuple) else geometry
    if not isinstance(geometry, Geometry) or geometry.shape not in ((1,), (count,)):
        raise InputError(
            f"Give one direction, as in ph.Geometry(30, 0, 0), or one for each of the {noun}s."
        )
    return np.broadcast_to(geometry.angles.T, (count, 3))


def _largest_turn(samples: np.ndarray, members: np.ndarray) -> float:
    """Give the most that a sample and a member differ in a zenith or phase angle, in radians."""
    first, second = (np.column_stack([x[:, :2], phase_angle(*x.T)]) for x in (samples, members))
    return float(np.radians(np.abs(first[:, None] - second).max()))


def _in_reff(spectrum: Spectrum, angles: np.ndarray) -> Spectrum:
    values = spectrum.values / spectrum.unit.per_reff(*angles[:2])
    if np.median(values) > BRIGHTEST_TYPICAL_REFF:
        raise InputError(
            f"{spectrum.name} is typically {np.median(values):.3g}, which is no reflectance "
            'factor; state its unit, as with unit="percent" (--unit percent).'
        )
    if spectrum.unit.percent and spectrum.values.max() <= 1:
        warn(f"{spectrum.name} is taken to be in per cent, but it is all below 1.")
    return spectrum._replace(values=values)


def _known_fractions(known: Known, samples: list[str], members: list[str]) -> np.ndarray:
    """Give fractions on (sample, member), and zeros for a sample that is not known."""
    fractions = np.zeros((len(samples), len(members)))
    for key, composition in ({} if known is None else known).items():
        check_choice("sample", sample := as_label(str(key)), samples)
        row = fractions[samples.index(sample)]
        try:
            shares = {as_label(str(name)): float(x) for name, x in composition.items()}
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"Give what is known of {sample} as {{member: fraction}}.") from None
        for name, share in shares.items():
            check_choice("member", name, members)
            row[members.index(name)] = share
        if not ((row >= 0).all() and abs(row.sum() - 1) <= _ROUNDED):
            raise InputError(
                f"The known fractions of {sample} must be 0 or more and add up to 1, not to "
                f"{row.sum():g}; name every member that it holds."
            )
        row /= row.sum()
    return fractions


def _bands(sample: Spectrum, members: Sequence[Spectrum], law: Brightness) -> np.ndarray:
    """Give rows of wavelength, the sample's REFF and each member's w, with neighbours averaged."""
    rows = np.array([sample.wavelength, sample.values, *(x.at(sample.wavelength) for x in members)])
    is_shared = ~np.isnan(rows).any(axis=0)
    if is_shared.sum() < 2:
        spans = (f"{x.name} {x.wavelength[0]:g}–{x.wavelength[-1]:g}" for x in (sample, *members))
        raise InputError(
            f"The members cover fewer than two bands of {sample.name}; check the wavelengths, "
            f"which were read in nm as {listed(spans)}."
        )
    groups = np.array_split(rows[:, is_shared], min(int(is_shared.sum()), _MOST_BANDS), axis=1)
    bands = np.array([group.mean(axis=1) for group in groups])
    bands[:, 2:] = law.inverse(bands[:, 2:])[0]
    is_sound = ~np.isnan(bands).any(axis=1) & (bands[:, 1] > -DARK / 2)
    if not is_sound.all():
        names = [x.name for x, w in zip(members, bands.T[2:], strict=True) if np.isnan(w).any()]
        cause = f"No albedo gives the reflectance of {listed(names or [sample.name])}"
        remedy = "check the unit, the geometry and any fixed parameters"
        if is_sound.sum() < max(2, len(bands) / 2):
            raise InputError(f"{cause} in most bands; {remedy}.")
        warn(f"{cause} in {counted(int((~is_sound).sum()), 'band')}, left out; {remedy}.")
    return bands[is_sound]


@dataclass(frozen=True, eq=False)
class Mixtures:
    """A result's constant data, and the REFF of its measurements, listed sample by sample."""

    data: xr.Dataset
    reflectance: np.ndarray

    @classmethod
    def of(
        cls, samples: Sequence[Spectrum], members: Sequence[Spectrum], options: MixtureOptions
    ) -> Self:
        """Check a user's options, and find the members' albedos at each sample's bands."""
        if len(members) < 2:
            raise InputError("A mixture needs at least two members; give a column for each.")
        check_fractions(gain=options.gain)
        sample_names, member_names = [x.name for x in samples], [x.name for x in members]
        others = other_parameters(options.variant, options.fixed or {})
        if many := [name for name, value in others.items() if value.ndim]:
            raise InputError(f"The fixed value of {many[0]} must be a single number.")
        angles = _angles(options.geometry, len(samples), "sample")
        if options.member_geometry is None and np.ptp(angles, axis=0).any():
            raise InputError(
                "The samples' directions differ; give the members' as member_geometry."
            )
        own = _angles(options.member_geometry or tuple(angles[0]), len(members), "member")
        members = list(map(_in_reff, members, own))
        law = Brightness.of(options.variant, others, list(own.T))
        each = [_bands(sample, members, law) for sample in map(_in_reff, samples, angles)]
        bands = np.vstack(each)
        owners = np.repeat(np.arange(len(each), dtype="int32"), list(map(len, each)))
        known = _known_fractions(options.known, sample_names, member_names)
        turn = _largest_turn(angles, own)
        prior = WeightPrior.of(member_names, options.densities, options.grain_sizes, turn)
        variables = {
            "variant": ("variant_option", np.array(options.variant.to_codes(), "int32")),
            **others,
            **{name: ("sample", x.copy()) for name, x in zip(ANGLES, angles.T, strict=True)},
            "sample_index": ("measurement", owners),
            "wavelength": ("measurement", bands[:, 0]),
            "member_albedo": (("measurement", "member"), bands[:, 2:]),
            "known_fraction": (("sample", "member"), known),
            "log_weight_mean": ("member", prior.mean),
            "log_weight_sd": ("member", prior.sd),
            "typical_scatter": prior.scatter,
            "sorting": prior.sorting,
            "typical_gain": np.hypot(options.gain, _GAIN_BY_TURN * turn),
        }
        coords = {
            "sample": sample_names,
            "member": member_names,
            "measurement": np.arange(len(bands)),
            "variant_option": list(Variant.__dataclass_fields__),
        }
        return cls(xr.Dataset(variables, coords), bands[:, 1])

    @cached_property
    def variant(self) -> Variant:
        """The version of the Hapke model."""
        return Variant.from_codes(self.data["variant"].values.tolist())

    @cached_property
    def specification(self) -> Specification:
        """The law, and the values of all its parameters but w."""
        fixed = {name: self.data[name].item() for name in self.variant.names[1:]}
        return Specification(self.variant, {}, fixed)

    @property
    def samples(self) -> list[str]:
        """Their names."""
        return self.data["sample"].values.tolist()

    @property
    def members(self) -> list[str]:
        """Their names."""
        return self.data["member"].values.tolist()

    @property
    def known(self) -> np.ndarray:
        """The stated mass fractions, on (sample, member)."""
        return self.data["known_fraction"].values

    @property
    def is_known(self) -> np.ndarray:
        """Whether each sample's composition is stated."""
        return self.known.any(axis=1)

    @property
    def may_hold(self) -> np.ndarray:
        """Whether a sample may hold a member."""
        return (self.known > 0) | ~self.is_known[:, None]

    @property
    def weight_prior(self) -> WeightPrior:
        """What was stated of the densities and grain sizes."""
        mean, sd = (self.data[f"log_weight_{moment}"].values for moment in ("mean", "sd"))
        return WeightPrior(
            mean, sd, self.data["typical_scatter"].item(), self.data["sorting"].item()
        )

    def rows_of(self, sample: int) -> np.ndarray:
        """Give the positions of one sample's measurements."""
        return np.flatnonzero(self.data["sample_index"].values == sample)
