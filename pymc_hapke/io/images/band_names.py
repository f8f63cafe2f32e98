"""Which backplane a band's name stands for: the words of tables, and those of missions' planes."""

import re
from functools import lru_cache

from pymc_hapke.io import vocabulary as known
from pymc_hapke.io.headings import Form, heading

PLACES = ("latitude", "longitude")
ROLES = (*known.ANGLE_ROLES, *PLACES)
LIT, FLAGS, OTHER = "illumination_mask", "flags", "other"
# The other ways in which a place may be counted, the surest first.
OTHER_PLACES = {
    "latitude": ("planetographic_latitude",),
    "longitude": ("west_longitude", "planetographic_longitude"),
}
_LOCAL = {"local", "surface", "dem", "dtm", "facet", "topographic", "topo", "terrain"}
_OWN_NAMES = {
    "local_cosine": "facet cos i|cosine",
    LIT: "(sun )?illumination mask",
    FLAGS: (
        r"(\w+ )*(mask|flags?|quality|dq|qa)( (map|image|band|array|bits))?|bpm|bad ?pix(els?)?"
        r"( map)?|valid|invalid"
    ),
    # phocube measures these in the image, and not on the ground.
    OTHER: "(sun|spacecraft|north) azimuth|i?var|variance|weights?|wht",
}
_NOT_LIGHT = re.compile(
    r"\b(resolution|azimuth|offnadir|rank|ascension|declination|body fixed|time|slope|spare|"
    r"path length|distance|elevation|radius|thermal inertia|normal [xyz]|bolomet\w* albedo)\b"
)


def words_of(text: str) -> list[str]:
    """Give the words of a name or a unit, in lower case."""
    return re.findall(r"[a-z0-9]+", text.lower())


def _plain(name: str) -> str:
    """Drop remarks, units and punctuation: "Phase angle, deg" is "phase"."""
    words = words_of(re.split(r"(?i)[(\[,]| from ", name)[0])
    return " ".join(word for word in words if word not in ("angle", "deg", "degrees"))


def counted_as(role: str, *remarks: str) -> str:
    """Give the kind of a latitude or longitude, by the first of some remarks that tells it."""
    said = [set(words_of(remark)) for remark in remarks]
    for words in said:
        if role == "latitude" and words & (known.PLANETOGRAPHIC | known.PLANETOCENTRIC):
            return "planetographic_latitude" if words & known.PLANETOGRAPHIC else role
        if role == "longitude" and words & (known.WEST | {"east", "e"}):
            return "west_longitude" if words & known.WEST else role
    is_unsure = role == "longitude" and said[0] & known.PLANETOGRAPHIC - {"geodetic"}
    return "planetographic_longitude" if is_unsure else role


@lru_cache(4096)
def role_of(name: str) -> str | None:
    """Give the backplane that a band's name stands for, or None for a band of the image."""
    plain, words = _plain(name), set(words_of(name))
    if role := next((role for role, form in _OWN_NAMES.items() if re.fullmatch(form, plain)), None):
        return role
    # Filters are called i and g, and bands are numbered.
    is_symbol = (plain in known.SYMBOLS and plain != "pha") or re.search(r"\d", plain)
    found = heading(plain)
    role = None if is_symbol else found.role
    if role in known.ANGLE_ROLES:
        if found.source(role).form not in (Form.PLAIN, Form.DIFFERENCE) or words & known.COSINE:
            return OTHER
        is_local = role in ("incidence", "emergence") and (found.words & _LOCAL or "local" in words)
        return f"local_{role}" if is_local else role
    if role in known.GROUND:
        return counted_as(str(role), name)
    return OTHER if role == "sigma" or _NOT_LIGHT.search(plain) else None


@lru_cache(4096)
def name_in_file(stem: str) -> str:
    """Give the end of a file's name that stands for a backplane, as in orbit7_incidence, if any."""
    words = _plain(stem).split()
    endings = [" ".join(words[start:]) for start in range(len(words))]
    role = next((role for role in map(role_of, endings) if role not in (None, OTHER)), None)
    return min(
        (ending for ending in endings if role and role_of(ending) == role), key=len, default=""
    )
