"""Telling from its name what a column holds."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from pymc_hapke.data.readers.options import ANGLE_ROLES, LABEL_ROLES, Options, Source
from pymc_hapke.support.errors import InputError

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_BAND = re.compile(r"(\D*?)[\s_]*(\d[\d.,]*(?:e[+-]?\d+)?)[\s_]*(nm|[uµμ]m|microns?)?")
_UNIT_WORDS = {"deg", "degs", "degree", "degrees", "rad", "radian", "radians", "nm", "um", "μm"}
_UNIT_WORDS |= {"micron", "microns", "percent", "pct"}
_FILLER = {"angle", "angles", "of", "value", "values"}

_SOURCE = {"sun", "solar", "source", "illumination", "light", "incidence", "incident", "inc"}
_VIEW = {"view", "viewing", "sensor", "detector", "observer", "observation", "spacecraft"}
_EMERGENCE = {"emergence", "emission", "emi", "emis", "ema", "emg", "eme", "emerg", "emergent"}
_AZIMUTH = {"azimuth", "azimut", "azimuthal", "azi", "azim", "az"}
_ERROR = {"sigma", "error", "errors", "err", "uncertainty", "unc", "std", "stdev", "stddev", "sd"}
_ERROR |= {"deviation", "noise", "stderr"}
_ERROR_DETAIL = {"standard", "dev", "estimate", "abs", "absolute", "relative", "rel", "1", "factor"}
# Each word for reflectance, and the unit that it implies.
_REFLECTANCE = {"reflectance": "", "refl": "", "reff": "reff", "brf": "reff", "brdf": "brdf"}
_REFLECTANCE |= {"iof": "i/f", "radf": "i/f"}
_SHORT_NAMES = {
    "incidence": {"i", "sza", "theta0", "theta 0", "theta i", "θ0", "θi", "ina"},
    "emergence": {"e", "vza", "theta e", "theta v", "θe", "em"},
    "azimuth": {"psi", "phi", "raa", "ψ", "φ"},
    "phase": {"g", "alpha", "α", "pha"},
    "source_azimuth": {"saa"},
    "view_azimuth": {"vaa"},
    "reflectance": {"r"},
    "sigma": {"σ"},
    "wavelength": {"lambda", "λ", "wl", "wvl", "wave", "band", "bandpass central"},
    "sample": {"sample", "sample name", "sample id", "site name", "specimen"},
}


class Heading(NamedTuple):
    """A column's name, what it seems to hold, its unit, and the wavelength in it, as written."""

    name: str
    role: str | None
    unit: str = ""
    band: str | None = None

    @property
    def source(self) -> Source:
        """The column as the origin of a quantity."""
        return Source(self.name, self.unit)


def _role(words: list[str]) -> str | None:
    present = set(words)
    for role, names in _SHORT_NAMES.items():
        if " ".join(words) in names:
            return role
    if present & _ERROR:  # The error of anything but the reflectance is of no use.
        return "sigma" if present <= {*_ERROR, *_ERROR_DETAIL, *_REFLECTANCE, "r"} else None
    if present & {"cos", "cosine", "sin", "function", "flag", "fwhm", "width", "elevation"}:
        return None
    if present & _AZIMUTH:
        if present & {"relative", "rel"}:
            return "azimuth"
        if present & _SOURCE:
            return "source_azimuth"
        return "view_azimuth" if present & (_VIEW | _EMERGENCE) else "azimuth"
    zenith = bool(present & {"zenith", "zen"})
    matches = {
        "incidence": present & {"incidence", "incident", "inc"} or (zenith and present & _SOURCE),
        "emergence": present & _EMERGENCE or (zenith and present & _VIEW),
        "phase": "phase" in present,
        "reflectance": present & _REFLECTANCE.keys(),
        "wavelength": present & {"wavelength", "wavelengths"},
    }
    found = [role for role, matched in matches.items() if matched]
    return found[0] if len(found) == 1 else None


def heading(name: str, unit: str = "") -> Heading:
    """Interpret a column's name. `unit` is one given apart from it."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"(?<![a-z])i ?[/_] ?f(?![a-z])|radiance[ _]factor|^if$", "iof", text.lower())
    unit = unit.lower().strip("()[] ") or "".join(_BRACKETS.findall(text)[-1:]).strip()
    text = _BRACKETS.sub(" ", text).strip()
    band = None
    if (match := _BAND.fullmatch(text)) and _role(re.findall(r"[^\W_]+", match[1] or "r")) in (
        "reflectance",
        "sigma",
        "wavelength",
    ):
        text, band = match[1], match[2]
        text = text if text and _role([text.strip("_ ")]) != "wavelength" else "reflectance"
    words = re.findall(r"[^\W_]+", text)
    unit = unit or next((w for w in words if w in _UNIT_WORDS), "%" if "%" in text else "")
    words = [word for word in words if word not in _UNIT_WORDS | _FILLER]
    role = "group" if name.strip().lower() == "group" else _role(words)
    if role == "reflectance":
        implied = next((_REFLECTANCE[word] for word in words if _REFLECTANCE.get(word)), "")
        if {"norm", "normalised", "normalized"} & set(words):
            implied = "normalised"
        unit = f"{implied} {unit}".strip()
    if role == "sigma" and {"relative", "rel"} & set(words):
        unit = f"relative {unit}".strip()
    return Heading(name, role, unit, band)


def _position(role: str, wanted: str | int, headings: Sequence[Heading]) -> int:
    names = [column.name.lower() for column in headings]
    bare = [_BRACKETS.sub("", name).strip() for name in names]
    for spelled in (names, bare):
        if isinstance(wanted, str) and spelled.count(wanted.lower()) == 1:
            return spelled.index(wanted.lower())
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(
        f"no single column is called {wanted!r}, as asked for {role}; give one of "
        f"{listing(headings)}, or a position from 1 to {len(names)}."
    )


def listing(headings: Sequence[Heading]) -> str:
    """Name the first few columns."""
    names = [repr(column.name[:40]) for column in headings[:10]]
    return ", ".join(names) + (", ..." if len(headings) > 10 else "")


def assign_roles(
    headings: Sequence[Heading], options: Options, text_columns: Collection[int] = ()
) -> dict[str, int]:
    """Give the position of each role's column, and refuse where two could be meant."""
    chosen = {r: _position(r, c, headings) for r, c in options.columns.items() if c is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("one column was named for two things; check columns= (--column).")
    settled = {*options.columns, *options.constants}
    if settled & {"azimuth"}:
        settled |= {"source_azimuth", "view_azimuth"}
    if settled & {"source_azimuth", "view_azimuth"}:
        settled.add("azimuth")
    candidates: dict[str, list[int]] = {}
    for position, column in enumerate(headings):
        unwanted = options.angles_only and column.role not in (*ANGLE_ROLES, "wavelength")
        if (
            column.role is None
            or column.band is not None
            or unwanted
            or position in chosen.values()
        ):
            continue
        if column.role in options.constants and column.role not in options.columns:
            raise InputError(
                f"it has a column {column.name!r}, yet a constant {column.role} was given; drop "
                f"the constant, or ignore the column with --column {column.role}=none."
            )
        if column.role not in settled and (
            position not in text_columns or column.role in LABEL_ROLES
        ):
            candidates.setdefault(column.role, []).append(position)
    if "source_azimuth" not in {*candidates, *chosen} and "view_azimuth" in candidates:
        # With no azimuth of the source, the detector's can only be counted from the source's plane.
        candidates.setdefault("azimuth", []).extend(candidates.pop("view_azimuth"))
    # Beside a wavelength, a band is only its number.
    if bands := [p for p in candidates.get("wavelength", []) if headings[p].name.lower() != "band"]:
        candidates["wavelength"] = bands
    candidates["sample"] = candidates.get("sample", [])[:1]
    if len(candidates.get("group", [])) > 1:
        del candidates["group"]
    if rivals := {role: found for role, found in candidates.items() if len(found) > 1}:
        doubts = [
            f"{r} could be {listing([headings[p] for p in found])}" for r, found in rivals.items()
        ]
        flags = " ".join(f"--column {role}=NAME" for role in rivals)
        raise InputError(f"{'; '.join(doubts)}; choose with columns= ({flags}).")
    return {role: found[0] for role, found in candidates.items() if found} | chosen
