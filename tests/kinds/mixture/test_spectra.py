import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.io.tables.options import Options
from pymc_hapke.kinds.mixture.spectra import read_spectra

ROWS = "500,0.1,0.4\n600,0.2,0.5\n700,0.3,0.6\n"
FORMS = {
    "plain": f"wavelength,A,B\n{ROWS}",
    "title": f"Powders, run 3\n\nnm,A,B\n{ROWS}",
    "no name for the index": f",A,B\n{ROWS}",
    "commented": f"# lambda A B\n{ROWS.replace(',', ' ')}",
    "continental": "Wellenlänge;A;B\n0,7;0,3;0,6\n0,6;0,2;0,5\n0,5;0,1;0,4\n",
    "per cent": "wl (Å),A (%),B [%]\n5000,10,40\n6000,20,50\n7000,30,60\n",
    "row of units": "wl,A,B\nµm,%,%\n0.5,10,40\n0.6,20,50\n0.7,30,60\n",
    "numbered rows": ",wavelength,A,B\n0,500,0.1,0.4\n1,600,0.2,0.5\n2,700,0.3,0.6\n",
    "remarks": "wavelength,A,B,remark\n500,0.1,0.4,ok\n600,0.2,0.5,\n700,0.3,0.6,noisy\n",
    "fills": f"wavelength,A,B\n400,-1.23e34,0\n450,,-999\n{ROWS}",
    "overlap": "wavelength,A,B\n500,0.1,0.4\n600,0.1,0.5\n600,0.3,0.5\n700,0.3,0.6\n",
    "pairs": "wl,A,wl,B\n500,0.1,700,0.6\n600,0.2,600,0.5\n700,0.3,500,0.4\n",
    "wavenumbers": "cm-1,A,B\n20000,0.1,0.4\n16666.667,0.2,0.5\n14285.714,0.3,0.6\n",
}


@pytest.fixture
def read(tmp_path):
    def of_text(text, name="a.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return read_spectra(tmp_path / name, Options())

    return of_text


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    spectra = read(FORMS[form])
    assert [x.name for x in spectra] == ["A", "B"]
    assert_allclose([x.wavelength for x in spectra], 2 * [[500, 600, 700]])
    values = [x.values / x.unit.per_reff(30, 0) for x in spectra]
    assert_allclose(values, [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])


@pytest.mark.parametrize("names", [["clay 50%", "Ca(OH)2"], ["10", "20"], ["i", "olivine (1)"]])
def test_names_are_only_names(read, names):
    frame = pd.DataFrame([[0.1, 0.4], [0.2, 0.5]], [500, 600], names)
    for spectra in (read(f"wavelength,{','.join(names)}\n{ROWS}"), read_spectra(frame, Options())):
        assert [(x.name, x.unit.percent) for x in spectra] == [(name, False) for name in names]


@pytest.mark.parametrize("header", ["", "Wavelength\tReflectance\n"])
def test_a_single_spectrum_is_named_after_its_file(read, header):
    assert read(f"{header}500\t0.1\n600\t0.2\n700\t0.3\n", "clay.txt")[0].name == "clay"


def test_a_column_of_errors_is_no_spectrum(read):
    with pytest.warns(ph.HapkeWarning, match="'error' is left out"):
        assert len(read(f"wavelength,A,error\n{ROWS}")) == 1


def test_a_gap_is_not_bridged():
    values = pd.Series(0.5, [500, 510, 520, 700, 710])
    found = read_spectra(values, Options())[0].at(np.array([490, 505, 520, 600, 705]))
    assert_allclose(found, [np.nan, 0.5, 0.5, np.nan, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"wavelength,A,A\n{ROWS}", "Two spectra are called 'A'"),
        (f"wavelength,A,B\n{ROWS},0.1,0.2\n", "wavelength .* is missing"),
        (f"wavelength,A,B\n{ROWS}800,x,0.2\n", "line 5"),
        ("wavelength,A,B\n500,0.1,\n600,0.2,\n700,0.3,\n", "'B' holds no reflectances"),
        ("name,wavelength,r\nA,500,0.1\nA,600,0.2\nB,500,0.3\nB,600,0.4\n", "are repeated"),
        ("sample,500,600,700\nA,0.1,0.2,0.3\nB,0.4,0.5,0.6\n", "a row for each wavelength"),
    ],
)
def test_mistakes(read, text, message):
    with pytest.raises(ph.InputError, match=message):
        read(text)
