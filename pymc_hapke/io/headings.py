"""What the name of a column, a variable or a band means, by one ranked rule.

A heading names a role if it has the role's own words, and no word that we do not know beside them.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, IntEnum
from functools import lru_cache
from typing import NamedTuple

from pymc_hapke.data.conversion import Unit
from pymc_hapke.io import vocabulary as known
from pymc_hapke.photometry.units import NO_UNIT, degrees_per, unit_text

Words = frozenset[str]

BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_WORD = re.compile(r"[^\W_]+")
_LENGTH = "|".join(known.WAVELENGTH_UNITS.keys() - {"a"})
_BAND = re.compile(rf"(\D*?)[\s_]*(\d[\d.,]*(?:e[+-]?\d+)?)[\s_]*({_LENGTH})?")
_MEASURE = re.compile(rf"\d[\d.,]* ?({_LENGTH})")
_GREEK = str.maketrans({"θ": " theta ", "φ": " phi ", "ψ": " psi "})
_SUBSCRIPT = re.compile(r"(?<![a-z])(theta|phi|psi|az)([0ievros])(?![a-z0-9])(?<!azi)")
_QUALIFYING = known.SOURCE | known.VIEW | known.COMPASS | known.FOREIGN | known.QUALIFIERS
_QUALIFYING |= known.ELEVATION | known.ZENITH | known.RELATIVE
_QUALIFYING |= known.GROUND_QUALIFIERS - {"e", "n"}


class Form(Enum):
    """How a column stands for its role, in the words that tell the user so."""

    PLAIN = ""
    DIFFERENCE = "relative"
    ELEVATION = "90° minus it"
    SCATTERING = "180° minus it"
    COSINE = "its arc cosine"
    VARIANCE = "its square root"


class Source(NamedTuple):
    """Where in the file a quantity came from, and the unit written there, in lower case."""

    name: str
    unit: str = ""
    form: Form = Form.PLAIN


class Rank(IntEnum):
    """How surely a heading names its role. Of several columns, the highest is taken."""

    NONE = 0
    INDIRECT = 1  # An elevation or a cosine, or the number of a band.
    QUALIFIED = 2
    STANDARD_NAME = 3
    EXACT = 4


class Heading(NamedTuple):
    """A column's name and what it says. A column that only resembles a role has `Rank.NONE`."""

    name: str
    resembles: str | None = None
    rank: Rank = Rank.NONE
    words: Words = frozenset()
    unit: str = ""
    band: str | None = None
    band_unit: str = ""

    @property
    def role(self) -> str | None:
        """What the column holds, if its name says so."""
        return self.resembles if self.rank else None

    def source(self, role: str) -> Source:
        """Give the column as the origin of a role, which the user may have chosen it for."""
        words, unit = self.words, self.unit
        if role in ("reflectance", "sigma"):
            unit = f"{_implied_unit(words, role)} {unit}".strip()
        elif role in known.ANGLE_ROLES and degrees_per(unit) is None and not re.search(r"\d", unit):
            unit = next((word for word in re.split(r"[ ,;]+", unit) if degrees_per(word)), unit)
        return Source(self.name, unit, _form(words, role))


def _implied_unit(words: Words, role: str) -> str:
    if role == "sigma" and words & known.RELATIVE:
        return "relative"
    if words & known.NORMALISED:
        return "normalised"
    if "reflectance" in words and words & {"corrected", "adjusted"}:
        words -= {"brdf"}  # "BRDF-corrected" is no BRDF.
    if words >= {"reflectance", "distribution", "function"}:
        return "brdf"
    return " ".join(sorted({known.REFLECTANCE.get(word, "") for word in words} - {""}))


def _form(words: Words, role: str) -> Form:
    if role in ("incidence", "emergence", "phase") and words & known.COSINE:
        return Form.COSINE
    if role in ("incidence", "emergence") and words & known.ELEVATION and not words & known.ZENITH:
        return Form.ELEVATION
    if role == "phase" and "scattering" in words and "phase" not in words:
        return Form.SCATTERING
    if role == "sigma" and words & {"variance", "var"}:
        return Form.VARIANCE
    if role == "azimuth" and (words & known.DIFFERENCE or words & known.SOURCE):
        return Form.DIFFERENCE
    return Form.PLAIN


def _azimuth(words: Words) -> tuple[str, Words]:
    own = known.AZIMUTH | known.SOURCE | known.VIEW
    is_source, is_view = bool(words & known.SOURCE), bool(words & known.VIEW)
    is_bearing = bool(words & known.COMPASS - {"clockwise", "cw"})
    if is_source == is_view or (words & known.DIFFERENCE and not is_bearing):
        return "azimuth", own | known.DIFFERENCE | {"principal", "clockwise", "cw"}
    # Without "ground", the azimuth of a sub-solar point is one in the image's plane.
    own |= known.COMPASS | known.RELATIVE | ({"sub", "ground"} if "ground" in words else set())
    return "source_azimuth" if is_source else "view_azimuth", own


def _zenith(words: Words) -> tuple[str, Words] | None:
    for role, names, end in (
        ("incidence", known.INCIDENCE, known.SOURCE),
        ("emergence", known.EMERGENCE, known.VIEW),
    ):
        if words & names or (words & end and words & known.ZENITH):
            return role, end | known.ZENITH | known.COSINE
    for role, end in (("incidence", known.ELEVATED_SOURCE), ("emergence", known.ELEVATED_VIEW)):
        if words & end and words & known.ELEVATION:
            return role, known.ELEVATION | end
    return None


def _resembled(words: Words) -> tuple[str, Words, Words] | None:
    """Give the role whose words a heading has, those words, and the qualifiers that it allows."""
    of_angle = known.QUALIFIERS | known.ANGLE_QUALIFIERS
    of_reflectance = known.QUALIFIERS | known.REFLECTANCE_QUALIFIERS
    reflectance = frozenset(known.REFLECTANCE)
    if words & known.ERROR or ("u" in words and words & reflectance):
        qualifiers = known.ERROR_PART | (of_reflectance if words & reflectance else frozenset())
        return "sigma", known.ERROR | known.ERROR_DETAIL | reflectance, qualifiers
    if words & known.WAVELENGTH:
        return "wavelength", known.WAVELENGTH, known.QUALIFIERS | known.WAVELENGTH_QUALIFIERS
    if words & (known.AZIMUTH | {"phi", "psi"}):
        return *_azimuth(words), of_angle
    if words & reflectance:
        return "reflectance", reflectance | {"factor"}, of_reflectance
    if words & known.PHASE or words == {"scattering"}:
        return "phase", known.PHASE | {"scattering"}, of_angle | {"solar", "sun"}
    if zenith := _zenith(words):
        return *zenith, of_angle
    found = ((role, own) for role, own in known.GROUND.items() if words & own)
    return (*ground, of_angle | known.GROUND_QUALIFIERS) if (ground := next(found, None)) else None


def _meaning(spelled: Sequence[str]) -> tuple[str | None, Rank, Words]:
    text = " ".join(spelled)
    words = frozenset(
        word
        for part in known.SYMBOLS.get(text, text).split()
        for word in known.ABBREVIATIONS.get(part, part).split()
    )
    if text in known.SAMPLE_NAMES:
        return "sample", Rank.EXACT, words
    if text == "band":
        return "wavelength", Rank.INDIRECT, words
    if not (resembled := _resembled(words)):
        return None, Rank.NONE, words
    role, own, qualifiers = resembled
    others = words - own - known.BESIDE_NAME.get(role, frozenset())
    # The error of anything but the reflectance itself, even of one numbered band, is of no use.
    numbers = set() if role == "sigma" else {x for x in others if re.fullmatch(r"b?\d+\w*", x)}
    if others - qualifiers - numbers:
        return role, Rank.NONE, words
    if _form(words, role) in (Form.ELEVATION, Form.COSINE, Form.SCATTERING):
        return role, Rank.INDIRECT, words
    is_qualified = others or words & (known.OTHER_SOURCES | known.OTHER_VIEWS)
    return role, Rank.QUALIFIED if is_qualified else Rank.EXACT, words


def _plain(name: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"\bsub(?=solar|spacecraft)", "sub ", text.lower().translate(_GREEK))
    text = re.sub(
        r"(?<![a-z])i ?(/|_|[ _]over[ _]) ?f(?![a-z])|radiance[ _]factor|^if$", "iof", text
    )
    return _SUBSCRIPT.sub(r"\1 \2", text)


def _spelled(text: str) -> list[str]:
    return [word for word in _WORD.findall(text) if word not in known.UNITS | known.FILLER]


def is_unit(text: str) -> bool:
    """Tell a unit of angle, reflectance or wavelength, or a mark for having none."""
    unit = unit_text(_plain(text))
    return bool(degrees_per(unit) or unit in known.WAVELENGTH_UNITS or not Unit.of(unit).unclear)


def _apart_from_brackets(text: str, unit: str) -> tuple[str, str]:
    """Give a name with the qualifiers and the band from its brackets, and its unit."""
    name, units = BRACKETS.sub(" ", text).strip(), []
    for content in (content.strip() for content in BRACKETS.findall(text)):
        words = set(_spelled(content))
        qualifies = words and words <= _QUALIFYING
        if qualifies or _MEASURE.fullmatch(content):
            name += f" {content}"
        else:
            name += "".join(f" {word}" for word in words & (known.COMPASS | known.FOREIGN))
            units.append(content)
    units = [*filter(is_unit, units[:-1]), *units[-1:]]
    if unit in NO_UNIT and units:
        return name, " ".join(units)
    # A unit given apart replaces that in brackets, except for the kind of reflectance.
    kinds = [x for x in units if Unit.of(x).kind and not Unit.of(unit).kind]
    return name, " ".join([*kinds, unit])


def _of_name(name: str, unit: str) -> Heading:
    if name.strip().lower() == "group":
        return Heading(name, "group", Rank.EXACT)
    text, unit = _apart_from_brackets(_plain(name), unit_text(unit))
    band, band_unit = None, ""
    if match := _BAND.fullmatch(text):
        role, rank, _ = _meaning(_spelled(match[1]) or ["r"])
        if rank and role in ("reflectance", "sigma", "wavelength"):
            text = match[1] if role != "wavelength" and _spelled(match[1]) else "reflectance"
            band, band_unit = match[2], match[3] or ""
            if unit in known.WAVELENGTH_UNITS:
                band_unit, unit = unit, ""
    in_name = (word for word in _WORD.findall(text) if word in known.UNITS)
    if unit in NO_UNIT:
        unit = next(in_name, "%" if "%" in text else unit)
    resembles, rank, words = _meaning(_spelled(text))
    if resembles == "reflectance" and unit in known.WAVELENGTH_UNITS:
        unit = ""  # As in "550 nm reflectance".
    if _form(words, resembles or "") is Form.ELEVATION and unit not in NO_UNIT:
        rank = rank if degrees_per(unit) else Rank.NONE
    return Heading(name, resembles, rank, words, unit, band, band_unit)


@lru_cache(4096)  # The search for a header asks about each word several times.
def heading(name: str, unit: str = "", standard_name: str = "") -> Heading:
    """Interpret a column's name. `unit` and CF's `standard_name` are those given apart from it."""
    own = _of_name(name, unit)
    if not standard_name:
        return own
    standard = _of_name(known.STANDARD_NAMES.get(standard_name, standard_name), unit)
    if standard.words & known.FOREIGN:
        return own._replace(rank=Rank.NONE, words=own.words | standard.words)
    says_relative = own.role == "azimuth" and own.source("azimuth").form is Form.DIFFERENCE
    if standard.role is None or own.band or says_relative:
        return own
    words = standard.words | (own.words - known.ZENITH - known.ELEVATION)
    if standard.role in ("source_azimuth", "view_azimuth"):
        words |= {"north"}  # CF counts them from a reference direction, not from the source.
    rank = Rank.INDIRECT if standard.rank is Rank.INDIRECT else Rank.STANDARD_NAME
    if own.role == standard.role and rank is Rank.STANDARD_NAME:
        rank = max(rank, own.rank)
    return own._replace(resembles=standard.role, rank=rank, words=words)


@lru_cache(4096)
def squashed(name: str) -> str:
    """Spell a name without its unit, its separators, and a database's prefix such as "i:"."""
    bare = re.sub(r"^\w:", "", BRACKETS.sub("", name).strip().lower())
    return re.sub(r"[\W_]+", "", re.sub(r"[ _/](deg|degrees?|rad|au|km|mmag)$", "", bare))


def named(role: str, headings: Sequence[Heading]) -> list[int]:
    """Give the positions of the columns that have a name of one of `FIELDS`, the surest first."""
    spelled = [squashed(column.name) for column in headings]
    names = map(re.compile, known.FIELDS[role].names.split())
    found = [p for name in names for p, text in enumerate(spelled) if name.fullmatch(text)]
    usual = [p for p, x in enumerate(headings) if x.role == role and x.rank > Rank.INDIRECT]
    usual.sort(key=lambda position: spelled[position] == "g")  # It may be a filter's magnitude.
    # Beside "alpha", a plain "phase" may be that of the rotation.
    return sorted(dict.fromkeys(found + usual), key=lambda p: spelled[p] not in ("alpha", "α"))
