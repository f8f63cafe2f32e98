"""Synthetic phase curves, under the names and in the formats that surveys and archives use."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.data.curve import curves_of
from tests.helpers import shared

PHASE = np.linspace(1, 25, 8)
V, SIGMA = 12 + 0.04 * PHASE, np.full(8, 0.12)
R, DELTA = np.linspace(2.4, 2.8, 8), np.linspace(1.4, 2.2, 8)
APPARENT = V + 5 * np.log10(R * DELTA)
KM = 149597870.7
TWO = np.tile(["g", "r"], 4)


def assert_is_the_curve(data, rows=slice(None), sigma=False):
    (curve,) = curves_of(data)
    assert_allclose([curve.phase, curve.magnitude], [PHASE[rows], V[rows]])
    assert_allclose(curve.sigma, SIGMA[rows] if sigma else 0)


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("mag,phaseAngle,heliocentricDist,topocentricDist", 1),
        ("mag,phaseAngle,helioRange,topoRange", 1),
        ("PSFMag,phase_deg,Obj_Sun_LTC_km,Range_LTC_km", KM),
        ("trailedSourceMag,phase_deg,Obj_Sun_LTC_km,Range_LTC_km", KM),
        ("m,SOE,R,delta", 1),
        ("magpsf,phaseangle,heliodist,obsdist", 1),
        ("V,alpha,r_helio_au,geocentric distance (AU)", 1),
        ("mag (apparent),phase,Distance to Sun [m],dist_earth (m)", 1000 * KM),
    ],
)
def test_apparent_magnitudes_are_reduced(written, header, size):
    assert_is_the_curve(
        ph.read_phase_curve(written(header, APPARENT, PHASE, R * size, DELTA * size))
    )


def test_magnitudes_are_not_reduced_twice(written):
    assert_is_the_curve(
        ph.read_phase_curve(written("mag (reduced),phase,r,delta", V, PHASE, R, DELTA))
    )


@pytest.mark.parametrize("name", ["astDist", "slant_range", "r", "D", "x (au)", "helio"])
def test_an_unused_distance_is_named(written, name):
    path = written(f"phase,mag,{name}", PHASE, V, R)
    with pytest.warns(ph.HapkeWarning, match="may give distances") as caught:
        ph.read_phase_curve(path)
    assert repr(name) in str(caught[0].message)
    assert_is_the_curve(ph.read_phase_curve(path, reduced=True))


def test_each_magnitude_has_its_own_sigma(written):
    header = "phase_deg,trailedSourceMag,trailedSourceMagSigma,PSFMag,PSFMagSigma"
    path = written(header, PHASE, V + 1, 2 * SIGMA, V, SIGMA)
    assert_is_the_curve(ph.read_phase_curve(path), sigma=True)


@pytest.mark.parametrize(
    "name", ["ssObjectId", "trkSub", "OBJECTNUMBER", "ObjID", "number_mp", "optFilter", "MAGBAND"]
)
def test_objects_and_filters_are_kept_apart(written, name):
    path = written(f"id,phase,mag,{name}", range(8), PHASE, V, TWO)
    assert [x.name for x in curves_of(ph.read_phase_curve(path))] == ["g", "r"]


def test_doubtful_names_and_units(written):
    with pytest.warns(ph.HapkeWarning, match="'Ida', 'IDA'"):
        ph.read_phase_curve(written("name,phase,mag", ["Ida", "IDA"] * 4, PHASE, V))
    with pytest.warns(ph.HapkeWarning, match="unit 'njy'"):
        ph.read_phase_curve(written("phase,mag,err (nJy)", PHASE, V, SIGMA))


def test_an_empty_column_of_names_gives_way(written):
    path = written("permID,trkSub,phase,mag", [""] * 8, TWO, PHASE, V)
    assert [x.name for x in curves_of(ph.read_phase_curve(path))] == ["g", "r"]
    assert_is_the_curve(ph.read_phase_curve(path, where="object == r"), slice(1, None, 2))


@pytest.mark.parametrize(
    ("name", "role"), [("minor_planet", "object"), ("tgt_obj_key", "object"), ("fltr", "filter")]
)
def test_an_unused_label_is_named(written, name, role):
    path = written(f"target,phase,mag,{name}", ["field"] * 8, PHASE, V, TWO)
    with pytest.warns(ph.HapkeWarning, match=f"'{name}' was not taken as the {role}"):
        ph.read_phase_curve(path)
    assert_is_the_curve(ph.read_phase_curve(path, columns={role: None}))
    assert_is_the_curve(ph.read_phase_curve(path, where=f"{name} == g"), slice(0, None, 2))


@pytest.mark.parametrize(("name", "role"), [("filter", "wavelength"), ("target", "sample")])
def test_an_unused_label_of_reflectances_is_named(written, name, role):
    path = written(f"i,e,az,r,{name}", [30] * 8, PHASE, [0] * 8, SIGMA, TWO)
    with pytest.warns(ph.HapkeWarning, match=f"'{name}' was not taken as the {role}"):
        ph.read_observations(path)
    assert ph.read_observations(path, where=f"{name} == g").sizes["obs"] == 4


@pytest.mark.parametrize("stretch", [1, 4])
def test_radians_are_noticed(written, stretch):
    radians = np.radians(stretch * PHASE)
    path = written("phase,mag", radians, V)
    for where in (None, "phase < 25"):
        with pytest.warns(ph.HapkeWarning, match="look like radians"):
            ph.read_phase_curve(path, where=where)
    with pytest.warns(ph.HapkeWarning, match="look like radians"):
        curves_of({"phase": radians, "magnitude": V})
    assert_allclose(ph.read_phase_curve(path, radians=True)["phase"], stretch * PHASE)
    assert_allclose(
        curves_of(ph.read_phase_curve(written("phase (deg),mag", radians, V)))[0].phase, radians
    )


def test_a_distant_body_is_not_in_radians(written):
    phase = PHASE / 15
    assert_allclose(
        ph.read_phase_curve(written("phase,mag", phase, 4 + 0.15 * phase))["phase"], phase
    )


@pytest.mark.parametrize(
    ("column", "fill"),
    [("magnitude", x) for x in (-9.99, -9.999, -9, -1, 0, 99, 99.99, -999, 1e20)]
    + [("phase", x) for x in (-9.99, -99, 99.99, 999.9)],
)
def test_fills_are_left_out(written, column, fill):
    data = {"phase": PHASE.copy(), "magnitude": V.copy()}
    data[column][0] = fill
    with pytest.warns(ph.HapkeWarning, match="Left out 1 of 8"):
        assert_is_the_curve(ph.read_phase_curve(written("phase,mag", *data.values())), slice(1, 8))
    with pytest.warns(ph.HapkeWarning, match="Left out 1 row"):
        assert_is_the_curve(data, slice(1, 8))


def test_fills_of_distance_and_sigma(written):
    sigma = [0.1, -9.99, *SIGMA[2:]]
    path = written("phase,mag,err,r,delta", PHASE, APPARENT, sigma, [-9.99, *R[1:]], DELTA)
    with pytest.warns(ph.HapkeWarning, match="Left out 1 of 8|No sigma is given in 1 row"):
        assert_allclose(ph.read_phase_curve(path)["sigma"], [np.nan, *SIGMA[2:]])
    with pytest.warns(ph.HapkeWarning, match="Sigma is a fill value in 1 row"):
        assert curves_of({"phase": PHASE, "magnitude": V, "sigma": sigma})[0].sigma[1] == 0


def test_real_numbers_like_fills_are_kept(written):
    phase, bright = [-9.99, -3, 5, 11], [-9, -9.3, -9.2, -8.9]
    assert_allclose(ph.read_phase_curve(written("phase,mag", phase, bright))["magnitude"], bright)
    icy = ph.read_phase_curve(written("phase,disk I/F (%)", [1, 5, 9], [120, 99, 91]))
    assert_allclose(icy["brightness"], [1.2, 0.99, 0.91])


@pytest.fixture
def with_units():
    u, tables = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    columns = [np.radians(PHASE) * u.rad, V * u.mag, 1000 * SIGMA * u.mmag]
    return tables.QTable(columns, names=["phase", "magnitude", "sigma"])


def test_units_of_astropy_tables(with_units):
    from astropy import units as u
    from astropy.table import Table

    in_per_cent = 100 * SIGMA * np.log(10) / 2.5 * u.percent
    others = {"magnitude": V * u.ABmag}, {"magnitude": 1000 * V * u.mmag}, {"sigma": in_per_cent}
    for data in (with_units, Table(with_units), *({**with_units, **x} for x in others)):
        assert_is_the_curve(data, sigma=True)
    with pytest.raises(ph.InputError, match="jy"):
        curves_of({**with_units, "magnitude": V * u.Jy})


@pytest.mark.parametrize("name", ["a.ecsv", "a.parquet"])
def test_units_that_astropy_writes(with_units, tmp_path, name):
    from astropy import units as u

    pytest.importorskip("pyarrow")
    with_units["magnitude"] = APPARENT * u.mag
    with_units["r"], with_units["delta"] = R * KM * u.km, DELTA * u.au
    with_units["phase"].info.description = "A long text, with a unit: deg, that wraps. " * 4
    with_units["r"].info.meta = {"unit": "m"}
    with_units.write(tmp_path / name)
    assert_is_the_curve(ph.read_phase_curve(tmp_path / name), sigma=True)
    angles = [[0.5] * u.rad, [600] * u.arcmin, [0] * u.deg, [20] * u.percent]
    type(with_units)(angles, names=["i", "e", "az", "r"]).write(tmp_path / name, overwrite=True)
    obs = ph.read_observations(tmp_path / name)
    assert_allclose(
        [obs[x][0] for x in ("incidence", "emergence", "reflectance")], [np.degrees(0.5), 10, 0.2]
    )


def test_parquet_with_nested_columns(tmp_path):
    pytest.importorskip("pyarrow")
    table = {
        "Phase": PHASE,
        "i:magpsf_red": V,
        "features": [[1.0, 2.0]] * 8,
        "stamp": [b"\xff"] * 8,
    }
    table |= {"ssObjectId": 2**60 + np.arange(8) % 2, "date": pd.Timestamp("2020-01-01 12:00")}
    pd.DataFrame(table).astype({"ssObjectId": "category"}).to_parquet(tmp_path / "a")
    data = ph.read_phase_curve(tmp_path / "a")
    assert [x.name for x in curves_of(data)] == [str(2**60), str(2**60 + 1)]
    assert_allclose([data["magnitude"], data["time"]], [V, [58849.5] * 8])


def horizons():
    stars = "*" * 60
    header = " Date__(UT)__HR:MN, , ,R.A._(ICRF), DEC__(ICRF), APmag, S-brt, r, rdot, delta,"
    header += " S-O-T,/r, S-T-O,"
    rows = (
        f" 2020-Jan-0{n + 1} 12:00,*,m, 01 30 00.00, -00 30 00.0,"
        f" {APPARENT[n] if n else 'n.a.'}, 6.1, {R[n]}, 0.3, {DELTA[n]}, 150.1,/T, {PHASE[n]},"
        for n in range(8)
    )
    above = [stars, "Target body name: 1 Synthetic", "Center geodetic : 0.0, 0.0, 0.0", stars]
    below = [stars, "Column meaning:", "  Times, in UT, are given for 1962, 1972, and later."]
    return "\n".join([*above, header, stars, "$$SOE", *rows, "$$EOE", *below])


def test_horizons(tmp_path):
    (tmp_path / "a.txt").write_text(horizons())
    with pytest.warns(ph.HapkeWarning, match="Left out 1 of 8"):
        data = ph.read_phase_curve(tmp_path / "a.txt")
    assert_is_the_curve(data, slice(1, 8))
    assert_allclose([data[x][0] for x in ("time", "ra", "dec")], [58850.5, 22.5, -0.5])


def session(n, magnitude, **keywords):
    keywords = {
        "OBJECTNUMBER": 7,
        "FILTER": "C",
        "MAGBAND": "V",
        "PHASE": f"{PHASE[n]:+}",
    } | keywords
    lines = [f"{key}={value}" for key, value in keywords.items()]
    point = f"DATA={2455817.5 + n}|{magnitude:+}|0.12|1.3"
    return "\n".join(["STARTMETADATA", *lines, "ENDMETADATA", point, "ENDDATA", ""])


def alcdef():
    return "".join(
        session(n, V[n], REDUCEDMAGS="AVERAGE", UCORMAG=-3)
        if n % 2
        else session(n, APPARENT[n], REDUCEDMAGS="NONE", UCORMAG=V[n] - APPARENT[n])
        for n in range(8)
    )


def test_alcdef(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text(alcdef())
    data = ph.read_phase_curve(path)
    assert_is_the_curve(data, sigma=True)
    assert curves_of(data)[0].title == "7, filter V"
    assert_allclose(data["time"], 55817 + np.arange(8))
    with pytest.raises(ph.InputError, match="whole-disk phase curve"):
        ph.read_observations(path)
    for keywords in ({"DIFFERMAGS": "TRUE"}, {"REDUCEDMAGS": "NONE", "UCORMAG": -99.9}):
        path.write_text(alcdef() + session(0, 0.3, **keywords))
        with pytest.warns(ph.HapkeWarning, match="[Ll]eft out"):
            assert_is_the_curve(ph.read_phase_curve(path), sigma=True)
    path.write_text("".join(session(n, V[n]) for n in range(8)))
    with pytest.warns(ph.HapkeWarning, match="not reduced to 1 au"):
        assert_is_the_curve(ph.read_phase_curve(path), sigma=True)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"1\r\n3 0\r\n" + b"2433827.77 0.98 -1.5 2.1 0.3 -0.6 1.4 0.3\r\n" * 3, "DAMIT"),
        (b"PDS_VERSION_ID = PDS3\n^TABLE = 3\nEND\n" + b"1 2 3 4\n" * 5, "PDS3 product of tables"),
        (b"PDS_VERSION_ID = PDS3\n^SPECTRUM = 3\nEND\n" + b"\0\1\2" * 50, "PDS3 product of tables"),
        (b"\x1f\x8b\x08" + b"\0\1\2" * 50, "compressed"),
        (b'<?xml version="1.0"?>\n<VOTABLE version="1.4">\n', "VOTable"),
        (b"| mjd| phase| mag|\n| int| float| int|\n 60000    1.0   12\n", "IPAC"),
    ],
)
@pytest.mark.parametrize("reader", [ph.read_phase_curve, ph.read_observations])
def test_other_formats_are_named(tmp_path, content, name, reader):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(ph.InputError, match=name):
        reader(tmp_path / "a.dat")


@pytest.mark.parametrize(
    ("name", "cell", "role", "expected"),
    [
        ("midPointMjdTai", 60000.25, "time", 60000.25),
        ("i:jd", 2460000.75, "time", 60000.25),
        ("epoch", "2460000,75", "time", 60000.25),
        ("obsTime", "2023-02-25T06:00:00.0Z", "time", 60000.25),
        ("RA_deg", 200.5, "ra", 200.5),
        ("ra (rad)", np.pi, "ra", 180),
        ("RA (h)", 2.5, "ra", 37.5),
        ("RAJ2000", "02:30:00", "ra", 37.5),
        ("decl", "-00:30:00", "dec", -0.5),
        ("JD", 60000.75, "time", None),
        ("date", "01/02/2023", "time", None),
        ("date", 43835, "time", None),
        ("dec", "−3.5", "dec", -3.5),
        ("time", 3.5, "time", None),
    ],
)
@pytest.mark.parametrize("repeats", [1, 100])
def test_time_and_place(written, name, cell, role, expected, repeats):
    cells = [*[cell] * (8 * repeats - 1), "unknown"]
    columns = np.tile(PHASE, repeats), np.tile(V, repeats), cells
    data = ph.read_phase_curve(written(f"phase;mag;{name}", *columns, separator=";"))
    assert (role in data.coords) == (expected is not None)
    assert ("not used" if expected is None else "unknown in 1 row") in data.attrs["columns"]
    if expected is not None:
        assert_allclose(data[role], [*[expected] * (8 * repeats - 1), np.nan], rtol=1e-12)


def test_time_and_place_in_a_survey_table():
    path = shared("data/asteroids/Eugenia_ztf.csv")
    data, table = ph.read_phase_curve(path), pd.read_csv(path)
    assert_allclose(data["time"], table["i:jd"] - 2400000.5, rtol=1e-12)
    assert_allclose([data["ra"], data["dec"]], [table["RA"], table["DEC"]])


@pytest.mark.parametrize("names", ["i,e,Spacecraft Azimuth", "sza,vza,vaa", "i,e,sensor_azimuth"])
def test_a_lone_bearing_is_doubted(read, names):
    table = f"{names},r\n30,10,140,0.2"
    with pytest.warns(ph.HapkeWarning, match="Sun's azimuth is missing"):
        read(table)
    assert read(table, columns={"azimuth": 3})["azimuth"] == 140


@pytest.mark.parametrize("word", ["QUANTITIES", "quantities", "REFLECTANCE", "VARS"])
def test_a_word_before_a_commented_header(read, word):
    header = f"#{word} day vza vaa sza saa 650 860 sd-650 sd-860\n"
    obs = read(header + "181 10 100 30 140 0.1 0.3 0.01 0.02\n" * 3)
    assert_allclose([obs["reflectance"][:, 0], obs["sigma"][:, 0]], [[0.1, 0.3], [0.01, 0.02]])


def test_the_phase_confirms_degrees(read):
    header = "incidence,emission,phase,r\n"
    assert_allclose(
        read(f"{header}22.03,0.60,22.53,0.09\n25.1,0.7,25.0,0.08")["emergence"], [0.6, 0.7]
    )
    with pytest.raises(ph.InputError, match="--angle-unit"):
        read(f"{header}22.03,0.60,50.1,0.09")
