"""The roles, units and fill values that every reader knows, and the words that files use for them.

`headings.heading` applies the words to the name of a column, a variable or a band. What arrays in
memory need too lies a layer below: the units of angles and reflectance in `photometry/units.py`,
and the usual fill numbers in `photometry/packing.py`.
"""

from typing import NamedTuple

from pymc_hapke.photometry.disk_magnitudes import AU
from pymc_hapke.photometry.quantities import MOST_DEGREES


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ANGLE_ROLES = ("incidence", "emergence", "azimuth", "phase", "source_azimuth", "view_azimuth")
LABEL_ROLES = ("sample", "region", "pixel", "group")
TABLE_ROLES = (*ANGLE_ROLES, "reflectance", "sigma", "wavelength", *LABEL_ROLES)
DISTANCE_ROLES = ("sun_distance", "observer_distance")

# Beyond these sizes lie only fill values.
LARGEST_ANGLE = MOST_DEGREES
LARGEST_REFLECTANCE = 998.0  # Then come 999, -9999, 32767, -3.4e38 and their kin.
LARGEST_FLOAT = 1e30  # Then come the special pixels of ISIS, and PDS3's 1e32 for "unknown".
BRIGHTEST_TYPICAL_REFF = 2.5  # Data that are mostly brighter are in another unit.

# In nanometres. Only these mark a number in a heading as a wavelength.
WAVELENGTH_UNITS = {
    **dict.fromkeys(_words("nm nanometer nanometers nanometre nanometres"), 1.0),
    **dict.fromkeys(_words("um μm micron microns micrometer micrometers micrometre"), 1e3),
    **dict.fromkeys(_words("a angstrom angstroms"), 0.1),
}
_LENGTH_UNITS = {
    **WAVELENGTH_UNITS,
    **dict.fromkeys(_words("mm millimeter millimetre"), 1e6),
    **dict.fromkeys(_words("cm centimeter centimetre"), 1e7),
    **dict.fromkeys(_words("m meter metre"), 1e9),
    **dict.fromkeys(_words("km kilometer kilometre"), 1e12),
    **dict.fromkeys(_words("au ua a.u."), AU * 1e12),
}
# Units that may stand in a name without brackets.
UNITS = _words("deg degs degree degrees rad radian radians mrad arcmin arcsec percent pct")
UNITS |= _words("au km mmag") | WAVELENGTH_UNITS.keys() - {"a"}


def nanometres_per(unit: str) -> float | None:
    """Give the size of a unit of length, or None if it is none that we know."""
    spelled = unit.strip().casefold()  # Folding makes the micro sign a mu.
    return _LENGTH_UNITS.get(spelled.removesuffix("s"))


FILLER = _words("angle angles ang of the to at in from for wrt value values val de")
INCIDENCE = _words("incidence incident inc")
EMERGENCE = _words("emergence emission emi emis ema emg eme emerg emergent")
# Names of the two ends that are less sure than the usual ones.
OTHER_SOURCES = _words("sol lamp illum incoming")
OTHER_VIEWS = _words("satellite sat platform camera instrument inst receiver outgoing reflected")
SOURCE = _words("sun solar source illumination light") | INCIDENCE | OTHER_SOURCES
VIEW = _words("view viewing sensor detector observer observation spacecraft")
VIEW |= EMERGENCE | OTHER_VIEWS
# An azimuth of these, or any under the Sun, is a bearing on the compass.
ALOFT = _words("spacecraft satellite sat platform sensor observer camera instrument inst")
ZENITH = _words("zenith zen zenithal polar")
ELEVATION = _words("elevation elev el altitude alt grazing glancing")
# Any other elevation, such as a spacecraft's, may be a height.
ELEVATED_SOURCE, ELEVATED_VIEW = _words("sun solar source"), _words("view viewing")
COSINE = _words("cos cosine")
AZIMUTH = _words("azimuth azimut azimuthal azi azim azm az")
RELATIVE = _words("relative rel")
DIFFERENCE = RELATIVE | _words("delta difference diff between and minus")
COMPASS = _words("north compass geographic clockwise cw")
PHASE = _words("phase")
WAVELENGTH = _words("wavelength wavelengths")
# Each word for reflectance, and the unit that it implies.
REFLECTANCE = {"reflectance": "", "refl": "", "reff": "reff", "brf": "reff", "brdf": "brdf"}
REFLECTANCE |= {"iof": "i/f", "radf": "i/f"}
NORMALISED = _words("norm normalised normalized")
ERROR = _words("sigma error errors err uncertainty unc std stdev stddev sd deviation noise stderr")
ERROR_DETAIL = _words("standard dev estimate abs absolute 1 factor r u") | RELATIVE
ERROR_PART = _words("random total combined")
# The planes that tell where a pixel lies, and how its ground is tilted.
GROUND = {
    "latitude": _words("latitude lat"),
    "longitude": _words("longitude lon"),
    "slope": _words("slope"),
    "aspect": _words("aspect"),
}
WEST = _words("west westward w")
PLANETOGRAPHIC = _words("planetographic areographic graphic geodetic")
PLANETOCENTRIC = _words("planetocentric areocentric centric")

# Words that leave a quantity what it is. Any word not listed for a role disqualifies a column.
QUALIFIERS = _words(
    "mean average averaged avg median measured meas observed obs commanded nominal actual true "
    "set center centre central ctr mid effective eff corrected corr calibrated cal raw final "
    "sample target surface pixel scene image data gonio goniometer lab signed abs absolute"
)
ANGLE_QUALIFIERS = _words(
    "local ground areoid ellipsoid sphere dem dtm facet topographic topo terrain position pos "
    "arm stage motor plane boresight direction apparent beam geom geometry backplane phocube"
)
REFLECTANCE_QUALIFIERS = (
    NORMALISED
    | RELATIVE
    | _words(
        "factor coefficient coeff bidirectional bi directional biconical conical hemispherical "
        "distribution function spectral spectrum spectra apparent total diffuse toa boa top bottom "
        "atmosphere sur surf band r smoothed scaled adjusted simulated modelled modeled model sr "
        "red green blue uv vis nir vnir swir dry wet"
    )
)
GROUND_QUALIFIERS = WEST | PLANETOGRAPHIC | PLANETOCENTRIC | _words("east e north n positive")
WAVELENGTH_QUALIFIERS = _words("band channel filter radiation sensor peak laser vacuum air light")
# Words that make an angle something else, whatever else is said of it.
FOREIGN = _words("slope aspect wind pointing orientation course")

# A role's symbol may stand beside its name, as in "incidence angle i".
BESIDE_NAME = {
    "incidence": _words("i theta d"),
    "emergence": _words("e theta d nadir"),
    **dict.fromkeys(("azimuth", "source_azimuth", "view_azimuth"), _words("phi psi")),
    "phase": _words("g alpha α"),
    "wavelength": _words("lambda λ"),
}

ABBREVIATIONS = {
    "sza": "solar zenith",
    "vza": "view zenith",
    "saa": "solar azimuth",
    "vaa": "view azimuth",
    "raa": "relative azimuth",
    "ina": "incidence",
    "solz": "sol zenith",
    "solzen": "sol zenith",
    "sola": "sol azimuth",
    "senz": "sat zenith",
    "satzen": "sat zenith",
    "sena": "sat azimuth",
    "relaz": "relative azimuth",
    "dphi": "relative azimuth",
    "mu0": "cos incidence",
    "cosi": "cos incidence",
    "cose": "cos emergence",
}
# Symbols mean something only as a whole heading.
SYMBOLS = {
    **dict.fromkeys(("i", "theta 0", "theta i"), "incidence"),
    **dict.fromkeys(("e", "em", "theta e", "theta v"), "emergence"),
    **dict.fromkeys(("theta r", "theta o"), "outgoing zenith"),
    **dict.fromkeys(("psi", "phi"), "azimuth"),
    **dict.fromkeys(("phi 0", "phi i", "psi 0", "psi i", "azimuth 0", "az 0"), "source azimuth"),
    **dict.fromkeys(("phi e", "phi v", "phi r", "phi o", "psi e", "psi v"), "view azimuth"),
    **dict.fromkeys(("delta phi", "δ phi", "phi rel", "rel phi"), "relative azimuth"),
    **dict.fromkeys(("cos i", "mu 0", "μ0", "μ 0", "cos theta 0", "cos theta i"), "cos incidence"),
    **dict.fromkeys(("cos e", "mu", "μ", "cos theta e", "cos theta v"), "cos emergence"),
    **dict.fromkeys(("g", "alpha", "α", "pha"), "phase"),
    **dict.fromkeys(("lambda", "λ", "wl", "wvl", "wave", "bandpass central"), "wavelength"),
    "r": "reflectance",
    "σ": "sigma",
}
SAMPLE_NAMES = {"sample", "sample name", "sample id", "site name", "specimen"}
# CF's standard names whose words do not say what they are.
STANDARD_NAMES = {
    "angle_of_rotation_from_solar_azimuth_to_platform_azimuth": "relative azimuth",
    "sensor_band_central_radiation_wavelength": "wavelength",
}


class Field(NamedTuple):
    """What catalogues call a role, in patterns of names as `headings.squashed` spells them.

    Attributes
    ----------
    names
        Whole names, between spaces, the surest first.
    hint
        What makes another name look like the role, so that a warning should name it.
    """

    names: str
    hint: str = ""


_DISTANCE = "(distance|dist|range)"
_SUN = "(heliocentric|helio|hel|sun|solar)"
_OBSERVER = "(topocentric|topo|observer|obs|geocentric|geo|earth|spacecraft)"
_BODY = "(object|obj|asteroid|ast|target|body|ssobject|sso|mp|mpc)"
_LIKE_DISTANCE = (
    "dist(?!ort|rib)|range|helio|centric|^(r|d|delta|rho|[rd][seog]|sun|earth)(au|km)?$"
)
# As written by Rubin, Sorcha, ZTF, Fink, ATLAS, Gaia, Horizons, Miriade, sbpy and the MPC.
FIELDS = {
    "phase": Field("solarphaseangle phaseangle phase sto soe phaseang phang phas ph"),
    "sun_distance": Field(
        f"{_SUN}{_DISTANCE} [dr]{_SUN} rh {_DISTANCE}(to|from)?{_SUN} objsun(ltc)? r",
        _LIKE_DISTANCE,
    ),
    "observer_distance": Field(
        f"{_OBSERVER}{_DISTANCE} [dr]{_OBSERVER} {_DISTANCE}(to|from)?{_OBSERVER} delta δ "
        "range(ltc)?",
        _LIKE_DISTANCE,
    ),
    "object": Field(
        f"{_BODY}(name)? name (mpc)?(designation|desig) moon {_BODY}(number|num|no) ssnamenr "
        f"number(mp)? permid provid ssobjectid sample num {_BODY}id trksub id",
        "obj|^ast(?!ro)|target|body|comet|planet|desig|^name|^ss[on]|^mp|^p(erm|rov)|^trk|^sample|"
        "specimen|material",
    ),
    "filter": Field(
        "(opt|obs)?filter(name)? (pass|mag|phot)?band(name|pass)? filt filter(id|code) c?fid f",
        "filt|flt|band|^c?fid$",
    ),
    "time": Field(
        "(midpoint|field|exp|obs)?mjd(obs|mid)?(tai|utc|tdb)? (datetime|obs)?c?jd(utc?|tdb)? "
        "juliandate (obs)?(time|date|datetime|epoch)(obs|utc?)? date(ut)?(jdut|hrmn(ss)?)"
    ),
    "apparition": Field("apparition(name|id|number|no)?"),
    "ra": Field("ra(j2000|icrf|icrs)? rightascension"),
    "dec": Field("decl?(j2000|icrf|icrs)? de(j2000|icrs) declination"),
}
