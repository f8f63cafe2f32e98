import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_hapke.photometry.phase_systems import G1, G2, SYSTEMS, spline_basis
from tests.helpers import shared


def reference(name):
    return pd.read_csv(shared(f"reference/phase_functions/{name}.csv"))


def dimming(law, phase, sky=None, **values):
    system = SYSTEMS[law]
    return -2.5 * np.log10(system.brightness(np, values)(system.columns(np.asarray(phase), sky)))


def test_the_basis_is_penttilas():
    table = reference("penttila2016")
    error = np.abs(spline_basis(table["alpha"].values) - table[["phi1", "phi2", "phi3"]].values.T)
    print(f"The basis differs by {error.max():.1e}.")
    assert error.max() < 1e-8


def test_magnitudes_are_sbpys():
    table, errors = reference("sbpy_values"), []
    for column in table.filter(like="HG"):
        law, *numbers = column.replace("star", "*").split("_")
        values = dict(zip(SYSTEMS[law].names, map(float, numbers), strict=True))
        errors.append(np.abs(dimming(law, table["phase_deg"], **values) - table[column].values))
    print(f"{len(errors)} curves differ by {np.max(errors):.1e} mag.")
    assert np.max(errors) < 0.002


@pytest.mark.parametrize("band", "gr")
def test_magnitudes_are_finks(band):
    rows = reference("fink_eugenia").query("filter == @band")
    known = reference("fink_parameters_recovered").iloc[0]
    values = {name: known[f"{name}_{band}"] for name in ("G1", "G2")} | {"R": known["R"]}
    values |= {name: known[f"{name}_deg"] for name in ("pole_ra", "pole_dec")}
    ours = known[f"H_{band}"] + dimming(
        "sHG1G2", rows["phase"], rows[["ra", "dec"]].values.T, **values
    )
    print(f"Fink's model differs by {np.abs(ours - rows['fink_model']).max():.1e} mag.")
    assert_allclose(ours, rows["fink_model"], rtol=0, atol=0.002)


def test_the_priors_hold_every_curve_that_fades():
    pairs = np.mgrid[-3:3:0.05, -3:3:0.05].reshape(2, -1)
    curves = np.vstack([pairs, 1 - pairs.sum(axis=0)]).T @ spline_basis(np.linspace(0, 120, 400))
    fading = pairs[:, (np.diff(curves) <= 0).all(axis=1) & (curves > 0).all(axis=1)]
    assert (fading < 0).any()
    for parameter, values in zip((G1, G2), fading, strict=True):
        assert parameter.prior[0] < values.min() < values.max() < parameter.prior[1]


def test_the_phase_integral_is_that_of_the_curve():
    phase = np.linspace(0, 150, 3001)
    brightness = 10 ** (-0.4 * dimming("HG12", phase, G12=0.5))
    integral = 2 * np.trapezoid(brightness * np.sin(np.radians(phase)), np.radians(phase))
    assert SYSTEMS["HG12"].phase_integral(np, {"G12": 0.5}) == pytest.approx(integral, abs=0.003)
