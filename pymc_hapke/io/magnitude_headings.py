"""What the headings of magnitudes mean. As for reflectances, an unknown word disqualifies."""

import re
from enum import IntEnum
from typing import NamedTuple

from pymc_hapke.data.curve import magnitudes_per
from pymc_hapke.io.headings import Heading, squashed
from pymc_hapke.io.vocabulary import ERROR

_AT_UNIT_DISTANCES = re.compile(r"[(\[]\s*(1\s*[,;]\s*){0,2}(alpha|α|a|g|phase)\s*[)\]]")
_BAND = "[ubvrigzyjhkwocl]"
_MAGNITUDE = "magnitudes?|mags?"
_REDUCED = "reduced|reduc|redu|red"
_APPARENT = "apparent|app|ap|observed|obs"
_DETAIL = (
    f"{_REDUCED}|{_APPARENT}|psf|trailedsource|band|mean|corrected|corr|calibrated|cal|measured|in"
)
_ERROR = "|".join(sorted(ERROR | {"sig", "σ", "rms"}, key=len, reverse=True))
_PARTS = re.compile(f"{_MAGNITUDE}|{_DETAIL}")


class Sureness(IntEnum):
    """How surely a heading names magnitudes. Of several columns, the highest is taken."""

    LETTER = 1  # As in V.
    TRAILED = 2  # Sorcha writes it beside the magnitude of the point-spread function.
    WORD = 3
    REDUCED = 4


class Magnitudes(NamedTuple):
    """What a heading says of its magnitudes. `reduced` is None where it does not say."""

    sureness: Sureness
    band: str
    reduced: bool | None


def _band(text: str) -> str | None:
    """Give the letter that is left beside the known words, or None if more is left."""
    match = re.fullmatch(f"(?:{_PARTS.pattern})*({_BAND}|m?)(?:{_PARTS.pattern})*", text)
    return None if match is None else match[1].strip("m")


def magnitudes(column: Heading) -> Magnitudes | None:
    """Interpret a heading that names magnitudes."""
    text = squashed(column.name)
    band = "v" if text == "mv" else _band(text)
    if not text or band is None:
        return None
    if band and (written := re.search(f"(?<![A-Z]){band.upper()}(?![a-z]{{4}})", column.name)):
        band = written[0]
    if _AT_UNIT_DISTANCES.search(column.name.lower()):
        return Magnitudes(Sureness.REDUCED, band.strip("Hh"), True)
    has_word = re.search(_MAGNITUDE, text) or magnitudes_per(column.unit)
    is_reduced = re.search(_REDUCED, text.replace("measured", "")) and text != "red"
    if is_reduced or re.search(r"\breduced|\b1 ?au\b", column.unit):
        return Magnitudes(Sureness.REDUCED, band.strip("Hh"), True)
    reduced = False if re.search(_APPARENT, text) or "apparent" in column.unit else None
    if has_word:
        return Magnitudes(Sureness.TRAILED if "trailed" in text else Sureness.WORD, band, reduced)
    is_symbol = band or (text.startswith("m") and not text.startswith("mea"))
    return Magnitudes(Sureness.LETTER, band.strip("Hh"), reduced) if is_symbol else None


def error_band(column: Heading) -> str | None:
    """Give the band, perhaps empty, of a heading that names the error of magnitudes."""
    text = squashed(column.name)
    if match := re.fullmatch(f"c?({_ERROR})(.*)|(.*?)({_ERROR})", text):
        rest = match[2] or match[3] or ""
        return "v" if rest == "mv" else _band(rest)
    short = re.fullmatch(f"[de]({_BAND}?(?:{_MAGNITUDE}){_BAND}?|[mvb])", text)
    return _band(short[1]) if short else None


def is_disk_integrated(column: Heading) -> bool:
    """Tell a heading that names the I/F of a whole disk."""
    name = r"(dis[kc]integrated|wholedis[kc]|fulldis[kc]|integrated|dis[kc])(if|iof|reflectance)"
    return re.fullmatch(name, squashed(column.name)) is not None
