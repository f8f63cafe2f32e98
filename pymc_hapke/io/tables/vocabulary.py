"""The words that laboratories and missions use in their headings."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FILLER = _words("angle angles ang of the to at in from for wrt value values val de")
WAVELENGTH_UNITS = {"nm": 1.0, "um": 1e3, "μm": 1e3, "a": 0.1}  # In nanometres.
WAVELENGTH_UNITS |= dict.fromkeys(_words("nanometer nanometers nanometre nanometres"), 1.0)
WAVELENGTH_UNITS |= dict.fromkeys(_words("micron microns micrometer micrometers micrometre"), 1e3)
WAVELENGTH_UNITS |= dict.fromkeys(_words("angstrom angstroms"), 0.1)
UNITS = _words("deg degs degree degrees rad radian radians mrad arcmin arcsec percent pct")
UNITS |= WAVELENGTH_UNITS.keys() - {"a"}

INCIDENCE = _words("incidence incident inc")
EMERGENCE = _words("emergence emission emi emis ema emg eme emerg emergent")
# Names of the two ends that are less sure than the usual ones.
OTHER_SOURCES = _words("sol lamp illum incoming")
OTHER_VIEWS = _words("satellite sat platform camera instrument inst receiver outgoing reflected")
SOURCE = _words("sun solar source illumination light") | INCIDENCE | OTHER_SOURCES
VIEW = _words("view viewing sensor detector observer observation spacecraft")
VIEW |= EMERGENCE | OTHER_VIEWS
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
