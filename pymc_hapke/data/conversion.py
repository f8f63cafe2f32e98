"""From reflectance and sigma in the units that they state to REFF, for files and arrays alike."""

import re
from typing import Any, NamedTuple, Self

from pymc_hapke.photometry.units import NO_UNIT, PERCENT, PURE_NUMBER, canonical_unit, per_reff
from pymc_hapke.support.errors import warn

_PHRASES = {
    r"per cent": "%",
    r"reff_norm": "normalised",
    r"radiance[ _]factor|\b(iof|radf)\b": "i/f",
    r"reflectance[ _]factor|\bbrf\b": "reff",
    r"(1 ?)?/ ?(sr|steradian)\b|\bsr ?\^?[-−]1|sr⁻¹|per steradian": " /sr",
    r"\b(1|one)[ -]?(sigma|σ|sd)\b|\bk ?= ?1\b|\b0 ?(-|to|\.\.) ?1\b": " ",
    r"\brel\b\.?": "relative",
}
_KINDS = {"i/f", "reff", "brdf"}
_SILENT = {"in", "reflectance", "abs", "abs.", "absolute", *NO_UNIT}


class Unit(NamedTuple):
    """What a unit's text says: which kind of reflectance, and in what scale."""

    kind: str | None = None
    percent: bool = False
    pure: bool = False
    relative: bool = False
    unclear: bool = False

    @classmethod
    def of(cls, text: str) -> Self:
        """Read a unit in lower case."""
        for phrase, word in _PHRASES.items():
            text = re.sub(phrase, word, text)
        words = set(re.findall(r"%|[^\s%,;]+", text))
        kinds = words & _KINDS
        unknown = words - _KINDS - _SILENT - PERCENT - {"relative"}
        if "brdf" in kinds:
            unknown -= {"/sr"}
        return cls(
            kind=canonical_unit(min(kinds)) if len(kinds) == 1 else None,
            percent=bool(words & PERCENT),
            pure=bool(words & PURE_NUMBER),
            relative="relative" in words,
            unclear=bool(unknown) or len(kinds) > 1,
        )

    def overridden(self, unit: str | None) -> Self:
        """Take the kind that the user names. A stated per cent still holds."""
        if unit is None:
            return self
        if (kind := canonical_unit(unit)) == "percent":
            return self._replace(kind=self.kind or "REFF", percent=True, unclear=False)
        return self._replace(kind=kind, unclear=False)

    def per_reff(self, incidence: Any, emergence: Any) -> Any:
        """Give the factor that turns REFF into this unit."""
        return per_reff(self.kind or "REFF", incidence, emergence) * (100 if self.percent else 1)

    def __str__(self) -> str:
        if self.relative:
            return f"{'per cent' if self.percent else 'a fraction'} of each value"
        scale = " in per cent" if self.percent else ""
        return f"{self.kind or 'REFF'}{scale}{'' if self.kind else ', assumed'}"


def unit_of_sigma(text: str, name: str, stated: Unit, taken: Unit) -> Unit:
    """Give sigma's unit, from its text and the reflectance's unit as `stated` and as `taken`."""
    own = Unit.of(text)
    if own.relative or (own.percent and not taken.percent):
        return own._replace(relative=True)
    if own.unclear and not stated.unclear:
        warn(f"The unit {text!r} of {name} is unknown; it is taken to be the reflectance's.")
    elif stated.percent and text in NO_UNIT - PURE_NUMBER - {""}:
        warn(f"The unit {text!r} of {name} is taken to be the reflectance's, which is per cent.")
    kind = taken.kind if own.kind in (None, stated.kind) else own.kind
    is_fraction = own.pure and (stated.percent or not stated.pure)
    is_other_kind = stated.percent and own.kind not in (None, stated.kind or "REFF")
    return Unit(kind, percent=own.percent or (taken.percent and not (is_fraction or is_other_kind)))


def sigma_in_reff(sigma: Any, unit: Unit, reff: Any, incidence: Any, emergence: Any) -> Any:
    """Convert sigma. `reff` is the reflectance, converted already."""
    if unit.relative:
        return sigma * abs(reff) / (100 if unit.percent else 1)
    return sigma / unit.per_reff(incidence, emergence)
