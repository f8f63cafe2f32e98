"""What the backplanes of phocube, CRISM's DDR, M3, AVIRIS and EMIT are called."""

import re

ROLES = (
    "incidence",
    "emergence",
    "phase",
    "azimuth",
    "source_azimuth",
    "view_azimuth",
    "latitude",
    "longitude",
)
OTHER = "other"
_INCIDENCE, _EMERGENCE = "(incidence|inc|ina)", "(emergence|emission|emi|ema)"
_SUN, _SENSOR = "(to sun|solar)", "(to inst|to sensor|sensor|view|viewing)"
# phocube's "Sun Azimuth" and "Spacecraft Azimuth" are measured in the image, not on the ground.
_NAMES = {
    "incidence": rf"{_INCIDENCE}( at areoid)?|{_SUN} zenith|sza",
    "emergence": rf"{_EMERGENCE}( at areoid)?|{_SENSOR} zenith|vza",
    "local_incidence": rf"local {_INCIDENCE}|{_INCIDENCE} at surface.*",
    "local_emergence": rf"local {_EMERGENCE}|{_EMERGENCE} at surface.*",
    "phase": "(solar )?phase|pha",
    "azimuth": "(relative )?azimuth|raa",
    "source_azimuth": rf"{_SUN} (azimuth|azm)|sub solar ground azimuth|source azimuth|saa",
    "view_azimuth": rf"{_SENSOR} (azimuth|azm)|sub spacecraft ground azimuth|vaa",
    "latitude": "((planeto|areo)centric )?(latitude|lat)",
    "longitude": "(east )?(longitude|lon)",
    "west_longitude": "west longitude|longitude west",
    "slope": "(facet )?slope",
    "aspect": "(facet )?aspect",
    "local_cosine": "facet cos i|cosine",
    OTHER: (
        r".*\b(resolution|azimuth|offnadir|rank|ascension|declination|body fixed|time|slope|spare|"
        r"illumination mask|path length|distance|elevation|radius|thermal inertia|normal [xyz]|"
        r"bolomet\w* albedo)\b.*"
    ),
}


def _plain(name: str) -> str:
    """Drop remarks, units and punctuation: "Phase angle, deg" is "phase"."""
    words = re.findall(r"[a-z0-9]+", re.split(r"[(\[,]", name.lower())[0])
    return " ".join(word for word in words if word not in ("angle", "deg", "degrees"))


def role_of(name: str) -> str | None:
    """Give the backplane that a band's name stands for, or None for a band of the image."""
    plain = _plain(name)
    role = next((role for role, form in _NAMES.items() if re.fullmatch(form, plain)), None)
    is_west = role == "longitude" and re.search(r"\b(w|west)\b", name.lower())
    return "west_longitude" if is_west else role


def role_of_file(stem: str) -> str | None:
    """Give the backplane that the end of a file's name stands for, as in orbit7_incidence."""
    words = _plain(stem).split()
    roles = (role_of(" ".join(words[start:])) for start in range(len(words)))
    return next((role for role in roles if role not in (None, OTHER)), None)
