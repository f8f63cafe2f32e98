import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from tests.helpers import sand, shared

CLEAN = """incidence,emergence,azimuth,reflectance,sigma
30,10.5,0,0.25,0.01
60,20,180,0.5,0.02
60,45,90,0.125,0.03
"""
EXPECTED = [[30, 60, 60], [10.5, 20, 45], [0, 180, 90], [0.25, 0.5, 0.125], [0.01, 0.02, 0.03]]
HEADER, BODY = CLEAN.split("\n", 1)


def numbers(obs):
    return [obs[name].values for name in HEADER.split(",")]


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("incidence", "Incidence (°)")
    .replace("emer", "Émer")
    .encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in CLEAN.split()
    ),
    "spaces": CLEAN.replace(",", "   ").replace("azimuth", "azimuth [deg]"),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "pipes": CLEAN.replace(",", " | "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "totals": CLEAN + "Total,75.5,270,0.875,0.06\n",
    "upper case": CLEAN.upper(),
    "title and gaps": "Sample 12, run 3\nphase and azimuth scan\n\n"
    + CLEAN.replace("\n", "\n,,,,\n\n"),
    "comments": "# incidence, emergence: degrees\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "units row": f"{HEADER}\ndeg,deg,deg,-,-\n{BODY}",
    "repeated header": CLEAN.replace("\n60,45", f"\n{HEADER}\n60,45"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "short names": f"i,e,psi,REFF,err\n{BODY}",
    "remote sensing names": f"SolarZenith,view zenith,relative_azimuth,BRF,Std Dev\n{BODY}",
    "wrapped header": CLEAN.replace("incidence", '"incidence\n(deg)"'),
    "scientific": CLEAN.replace("0.25", "2.5E-01").replace("0.125", "1.25D-1"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_as_the_clean_file(read, form):
    assert_array_equal(numbers(read(SAVED_FORMS[form])), EXPECTED)


def test_says_what_it_took(read):
    assert "emergence from 'e'" in read(SAVED_FORMS["short names"]).attrs["columns"]
    assert "not used: 'band two'" in read("i,e,az,500,band two\n30,20,0,0.2,0.3").attrs["columns"]


def test_columns_by_position(read):
    columns = {role: position for position, role in enumerate(HEADER.split(","), 1)}
    assert_array_equal(numbers(read("A title\n" + BODY, columns=columns)), EXPECTED)
    assert_array_equal(numbers(read("a,b,c,d,f\n" + BODY, columns=columns)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("i,e,az,I/F,err\n60,0,0,0.1,0.01", {}, [60, 0, 0, 0.2, 0.02]),
        ("i,e,az,radiance factor\n60,0,0,0.1", {}, [60, 0, 0, 0.2, 0.02]),
        ("i,e,az,r,err\n60,0,0,0.1,0.01", {"unit": "BRDF"}, [60, 0, 0, 0.1 * np.pi, 0.01 * np.pi]),
        ("i,e,az,reflectance (%),err (%)\n60,0,0,20,1", {}, [60, 0, 0, 0.2, 0.01]),
        ("i,e,az,reflectance,error [%]\n60,0,0,0.2,5", {}, [60, 0, 0, 0.2, 0.01]),
        (
            "i (rad),e (rad),az (rad),r\n0.5,0,3,0.2",
            {},
            [np.degrees(0.5), 0, np.degrees(3), 0.2, 0.02],
        ),
        (
            "i,e,az,r\n0.5,0,3,0.2",
            {"radians": True},
            [np.degrees(0.5), 0, np.degrees(3), 0.2, 0.02],
        ),
        ("i,e,az,r\n60,10,30,0.2", {"azimuth_origin": "forward"}, [60, 10, 150, 0.2, 0.02]),
        ("i,e,az (deg),r\n60,10,3,0.2", {}, [60, 10, 3, 0.2, 0.02]),
        (
            "band,wavelength,i,e,az,r\n1,500,60,10,0,0.2",
            {"wavelengths": 500},
            [60, 10, 0, 0.2, 0.02],
        ),
        ("i,e,az,r\n60,−10,30,0.2", {}, [60, 10, 150, 0.2, 0.02]),
        ("e,r\n-10,0.2", {"incidence": 60, "azimuth": 0}, [60, 10, 180, 0.2, 0.02]),
        ("i,e,phase,r\n60,-10,50,0.2", {}, [60, 10, 0, 0.2, 0.02]),
        ("i,e,sun azimuth,view azimuth,r\n60,10,350,20,0.2", {}, [60, 10, 30, 0.2, 0.02]),
        ("i,e,az,r,err\n60,10,0,0.2,0", {"sigma": ph.Noise(0.02)}, [60, 10, 0, 0.2, 0.004]),
        ("sample,i,e,az,r\na,60,10,0,0.2\nb,50,10,0,0.3", {"sample": "b"}, [50, 10, 0, 0.3, 0.03]),
    ],
)
def test_conventions(read, content, options, expected):
    assert_allclose(np.ravel(numbers(read(content, **options))), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("i,e,r\n60,-10,0.2", "principal plane"),
        ("i,e,az,r\n0.5,0.2,3,0.2", "radians"),
        ("i (rad),e (rad),az,r\n0.5,0.2,3.14,0.2", "'az' is so small that it looks like radians"),
        ("wl,i,e,az,r\n-9999,30,20,0,0.2\n500,30,40,0,0.3", "1 of 2 values"),
        ("sample,i,e,az,r\na,60,10,0,0.2\nb,50,10,0,0.3", "2 samples are pooled"),
    ],
)
def test_doubtful_files_warn(read, content, message):
    with pytest.warns(ph.HapkeWarning, match=message):
        read(content)


def test_unusable_rows_are_left_out_and_counted(read):
    extra = "30,,0,0.2,0.1\n30,9,0,NaN,0.1\n30,9,0,-9999,0.1\n"
    extra += "30,9,0,77,0.1\n95,9,0,0.2,0.1\n-999,9,0,0.2,0.1\n"
    with pytest.warns(ph.HapkeWarning, match="6 of 9 values: 5 empty.*1 at or past the terminator"):
        obs = read(CLEAN + extra, fill_values=[77])
    assert_array_equal(numbers(obs), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("\n30,", "\n#DIV/0!,"), "line 2, column 1"),
        ('i,e,az,500,"1,064"\n30,20,0,0.2,0.3', "--decimal"),
        (BODY, "no header"),
        (CLEAN.replace("0.5,0.02", "0.5x,0.02"), r"'0.5x' in line 3, column 4 \('reflectance'\)"),
        (CLEAN.replace("0.25", "inf"), "line 2, column 4"),
        (CLEAN.replace("0.02", "0"), "zero or negative in line 3.*--noise"),
        (CLEAN[:-6], "line 4 has 4 cells"),
        (CLEAN.replace("0.25", "0,25"), "line 2 has 6 cells"),
        (CLEAN.replace(",", ";").replace("0.25", "0,25"), "--decimal"),
        ("i,e,azimuth a,azimuth b,r\n9,9,0,0,0.1", "--column azimuth=NAME"),
        ("i,e,az,brightness\n9,9,0,0.1", "--column reflectance=NAME"),
        ("e,az,r\n9,0,0.1", "--incidence"),
        ("i,e,r\n9,9,0.1", "neither azimuth nor phase"),
        ("i,e,g,r\n30,20,70,0.1", "line 2 is impossible"),
        ("i,e,az,g,r\n30,20,0,50,0.1", "--azimuth-origin"),
        ("i,e,az,g,r\n30,20,0,30,0.1", "contradict each other in line 2"),
        ("i,e,az,r\n30,20,0,35", "--unit percent"),
        ("i,e,az,reflectance (W/m2)\n30,20,0,1", "unit.*unclear"),
        ("i,e,az,r\n95,20,0,0.2", "no rows are left"),
        ("i,e,az,r,err\n30,20,0,0.2,", "no value at all in 'err'"),
        ("i,e,az,500,500\n30,20,0,0.2,0.3", "two columns"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text table"),
        (b"PK\x03\x04 broken", "Excel"),
        (b"\x89HDF broken", "NetCDF"),
        ('{"geometries": [[1, 2]], "r": [[1]]}', "shapes"),
        ("{broken", "JSON"),
    ],
)
def test_bad_files_name_the_cause(read, content, message):
    with pytest.raises(ph.InputError, match=f"sample.csv.*{message}"):
        read(content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(ph.InputError, match=r"4,096 MB.*NetCDF"):
        ph.read_observations(tmp_path / "huge.csv")


# Three directions, the last a repeat of the first, in two bands.
ANGLES, BANDS = [[30, 10, 0], [60, 20, 180], [30, 10, 0]], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
SPECTRAL_FORMS = {
    "wide": "i,e,az,500,600\n30,10,0,.1,.4\n60,20,180,.2,.5\n30,10,0,.3,.6",
    "wide with exponents": "i,e,az,5.0E+02,6e2\n30,10,0,.1,.4\n60,20,180,.2,.5\n30,10,0,.3,.6",
    "wide with units": "i,e,az,R_500nm,R_600nm\n30,10,0,.1,.4\n60,20,180,.2,.5\n30,10,0,.3,.6",
    "long": "wavelength (nm),i,e,az,r\n600,30,10,0,.4\n500,30,10,0,.1\n500,60,20,180,.2\n"
    "500,30,10,0,.3\n600,30,10,0,.6\n600,60,20,180,.5",
    "visor": "Sample Name,x,x,x\nViewing geometry,i=30 e=10 az=0,i=60 e=-20 az=0,i=30 e=10 az=0"
    "\n\nWavelength\n500,.1,.2,.3\n600,.4,.5,.6",
    "gllim": json.dumps(
        {
            "x": {
                "geometries": ANGLES,
                "wavelengths": [[500], [600]],
                "r": [[b, [0.1] * 3] for b in BANDS],
            }
        }
    ),
}


@pytest.mark.parametrize("form", SPECTRAL_FORMS)
def test_spectral_layouts(read, form):
    content = SPECTRAL_FORMS[form]
    obs = read(content)
    assert_array_equal(obs["reflectance"].sel(wavelength=[500, 600]), BANDS)
    assert_array_equal(ph.geometry_of(obs).angles.T, ANGLES)
    assert_array_equal(
        read(content, wavelengths=[600, slice(None, 550)])["reflectance"], BANDS[::-1]
    )
    band = read(content, wavelengths=601).sortby("reflectance")
    assert band["reflectance"].values.tolist() == BANDS[1]
    assert_array_equal(ph.geometry_of(band).angles.T, ANGLES)
    with pytest.raises(ph.InputError, match="nearest is 600"):
        read(content, wavelengths=700)


@pytest.mark.parametrize("form", ["visor", "gllim"])
def test_a_fixed_layout_says_that_it_ignores_named_columns(read, form):
    with pytest.warns(ph.HapkeWarning, match="incidence is ignored"):
        read(SPECTRAL_FORMS[form], columns={"incidence": 2})


def test_a_sample_cannot_be_picked_where_none_is_named(read):
    with pytest.raises(ph.InputError, match="no row names the samples"):
        read(SPECTRAL_FORMS["visor"].split("\n", 1)[1], sample="x")


PIXEL_FORMS = {
    "wide": "id,i,e,az,500,600\n12,30,10,0,.1,.4\n7,30,10,0,.2,.5\n12,60,20,180,.3,.6",
    "long": "id,wl,i,e,az,r\n12,500,30,10,0,.1\n7,600,30,10,0,.5\n12,600,60,20,180,.6\n"
    "7,500,30,10,0,.2\n12,600,30,10,0,.4\n12,500,60,20,180,.3",
}


@pytest.mark.parametrize("form", PIXEL_FORMS)
def test_rows_are_gathered_by_pixel(read, form):
    obs = read(PIXEL_FORMS[form], columns={"pixel": "id"}).sel(pixel=[12, 7])
    expected = [[[0.1, 0.3], [0.2, np.nan]], [[0.4, 0.6], [0.5, np.nan]]]
    assert_array_equal(obs["reflectance"].transpose("wavelength", "pixel", "obs"), expected)
    assert_array_equal(obs.coords["incidence"], [[30, 60], [30, np.nan]])
    assert obs["incidence"].attrs == {"units": "degree"}


def test_pixels_keep_their_names_and_need_one(read):
    table = "site,i,e,az,r,err\n01,30,10,0,.1,.01\n1,30,10,0,.2,0\n"
    assert read(table, columns={"pixel": "site"})["pixel"].values.tolist() == ["01", "1"]
    with pytest.raises(ph.InputError, match="line 4 names no pixel"):
        read(table + ",30,10,0,.2,.01", columns={"pixel": "site"})


def test_sigma_for_each_band(read):
    obs = read("i,e,az,500,600,err_600,err_500\n30,10,0,.1,.4,.04,.01")
    assert obs["sigma"].values.ravel().tolist() == [0.01, 0.04]


def test_excel(tmp_path):
    table, path = (
        pd.DataFrame(np.transpose(EXPECTED), columns=HEADER.split(",")),
        tmp_path / "a.xlsx",
    )
    with pd.ExcelWriter(path) as book:
        table.to_excel(book, sheet_name="dry", startrow=2, startcol=1, index=False)
        table[:1].to_excel(book, sheet_name="wet", index=False)
    assert_array_equal(numbers(ph.read_observations(path, sheet="dry")), EXPECTED)
    with pytest.raises(ph.InputError, match="--sheet"):
        ph.read_observations(path)


def test_directions_alone(tmp_path):
    (tmp_path / "a.csv").write_text(SPECTRAL_FORMS["long"])
    assert_array_equal(ph.read_geometry(tmp_path / "a.csv").angles.T, ANGLES)


def test_both_spectralon_layouts_agree():
    long = ph.read_observations(
        shared("data/spectralon/20200313_mastcamz_spectralon.csv"), columns={"sigma": None}
    )
    xr.testing.assert_equal(long, ph.read_observations(shared("data/spectralon/spectralon.csv")))
    assert dict(long.sizes) == {"wavelength": 6, "obs": 1304}


def test_jsc1_json_holds_the_csv():
    band = ph.read_observations(
        shared("data/jsc1/JSC1_BRDF.json"), wavelengths=700, sigma=ph.Noise(0.1, 0.01)
    )
    xr.testing.assert_equal(
        band.drop_vars("wavelength"), ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"))
    )


def test_sand():
    obs = sand("BC03-01")
    assert dict(obs.sizes) == {"wavelength": 2151, "obs": 39}
