import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.data.curve import curves_of
from tests.helpers import shared

PHASE, V, SIGMA = (
    np.array([1.0, 4.5, 12.0, 20.0]),
    np.array([7.1, 7.35, 7.6, 7.9]),
    np.full(4, 0.02),
)
R, DELTA = np.array([2.5, 2.6, 2.7, 2.8]), np.array([1.5, 1.7, 2.0, 2.4])
APPARENT = V + 5 * np.log10(R * DELTA)


PLAIN = [
    ("", PHASE, V),
    ("", PHASE, V, SIGMA),
    ("phase,mag", PHASE, V),
    ("alpha,V,dV", PHASE, V, SIGMA),
    ("alpha,R", PHASE, V),
    ("Phase angle (deg),Reduced magnitude,Error", PHASE, V, SIGMA),
    ('"V(1,α)",α', V, PHASE),
    ("phase (rad),Vmag,e_Vmag", np.radians(PHASE), V, SIGMA),
    ("phase,m,sigma (mmag)", -PHASE, V, 1000 * SIGMA),
    ("# phase,mag,mag_err", PHASE, V, SIGMA),
    ("id,phase,H", range(4), PHASE, V),
    ("phase,alpha,mag", [0.1, 0.9, 0.3, 0.4], PHASE, V),
    ("r,delta,S-T-O,APmag", R, DELTA, PHASE, APPARENT),
    ("alpha,V,r (au),Δ (au)", PHASE, APPARENT, R, DELTA),
    (
        "phase,mag,sun_distance_km,obs_dist (km)",
        PHASE,
        APPARENT,
        R * 149597870.7,
        DELTA * 149597870.7,
    ),
    ("phase,mag,mag_red,r,delta", PHASE, APPARENT, V, R, DELTA),
]


@pytest.mark.parametrize("table", PLAIN, ids=lambda table: table[0] or "bare")
def test_magnitudes_are_read_as_such_and_never_as_reflectances(written, table):
    path = written(*table)
    (curve,) = curves_of(ph.read_phase_curve(path))
    np.testing.assert_allclose([curve.phase, curve.magnitude], [PHASE, V])
    has_sigma = any(np.ptp(column) == 0 for column in table[1:])
    np.testing.assert_allclose(curve.sigma, SIGMA * has_sigma)
    with pytest.raises(ph.InputError, match=r"read_phase_curve|no header"):
        ph.read_observations(path)


@pytest.mark.parametrize("header", ["", "phase,mag", "alpha,v", "alpha,R", "phase,value"])
def test_no_option_turns_magnitudes_into_reflectances(written, header):
    options = {"columns": {"phase": 1, "reflectance": 2}, "incidence": 30, "emergence": 30}
    with pytest.raises(ph.InputError, match="whole-disk phase curve"):
        ph.read_observations(written(header, PHASE, V), unit="percent", **options)


def test_reflectances_are_not_taken_for_magnitudes(written):
    constants = {"incidence": 30, "emergence": 30}
    falling = ph.read_observations(written("phase,R", PHASE, V[::-1]), unit="percent", **constants)
    beside = ph.read_observations(written("phase,reff,mag", PHASE, V / 100, V), **constants)
    np.testing.assert_allclose(falling["reflectance"][::-1], beside["reflectance"])


def test_objects_and_filters(written):
    bodies, bands = np.repeat(["007", "Ida"], 4), np.tile(["g", "r"], 4)
    path = written("asteroid,filter,phase,mag", bodies, bands, np.tile(PHASE, 2), np.tile(V, 2))
    assert [x.name for x in curves_of(ph.read_phase_curve(path))] == [
        "007/g",
        "007/r",
        "Ida/g",
        "Ida/r",
    ]
    chosen = ph.read_phase_curve(path, where="asteroid == Ida and phase < 15")
    assert [(x.name, x.phase.tolist()) for x in curves_of(chosen)] == [("g", [1, 12]), ("r", [4.5])]
    assert "5 of 8" in chosen.attrs["left_out"]


def test_a_column_for_each_filter(written):
    path = written("alpha,mag_g,err_g,mag_r,err_r", PHASE, V, SIGMA, ["", *V[1:] - 0.5], 2 * SIGMA)
    green, red = curves_of(ph.read_phase_curve(path))
    assert (green.filter, red.filter, red.sigma[0]) == ("g", "r", 0.04)
    np.testing.assert_allclose(green.magnitude[1:] - red.magnitude, 0.5)


def test_disk_integrated_i_over_f(written):
    brightness = 10 ** (-0.4 * (V - 5))
    path = written("phase,Disk-integrated I/F,sigma (%)", PHASE, brightness, [2] * 4)
    (curve,) = curves_of(ph.read_phase_curve(path))
    assert curve.from_i_over_f
    np.testing.assert_allclose([curve.magnitude, curve.sigma], [V - 5, [0.021715] * 4], rtol=1e-4)
    with pytest.raises(ph.InputError, match="whole-disk"):
        ph.read_observations(path)
    with pytest.warns(ph.HapkeWarning, match="taken as the disk-integrated I/F"):
        assert "brightness" in ph.read_phase_curve(written("", PHASE, brightness))
    assert "magnitude" in ph.read_phase_curve(written("", PHASE, V - 7))


def test_excel_and_fill_values(tmp_path):
    pd.DataFrame({"phase": PHASE, "mag": [99.99, *V[1:]]}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with pytest.warns(ph.HapkeWarning, match="Left out 1 of 4"):
        np.testing.assert_allclose(ph.read_phase_curve(tmp_path / "a.xlsx")["magnitude"], V[1:])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (("phase,apparent_mag", PHASE, V), "must be reduced"),
        (("phase,mag,delta", PHASE, V, DELTA), "sun_distance=NAME"),
        (("phase,mag,r,delta", PHASE, V, R * 1e8, DELTA), "no distance in au"),
        (("phase,mag,magnitude", PHASE, V, V + 1), "could be 'mag', 'magnitude'"),
        (("phase,mag,err", PHASE, V, -SIGMA), "line 2.*negative"),
        (("phase,mag", PHASE * 10, V), "200 in line 5"),
        (("time,mag", PHASE, V), "phase=NAME"),
        (("phase,counts", PHASE, V), "magnitude=NAME"),
        (("phase,I/F", PHASE, V), "no disk-integrated I/F"),
        (("", PHASE, V, R, DELTA), "by position"),
    ],
)
def test_refusals(written, table, message):
    with pytest.raises(ph.InputError, match=message):
        ph.read_phase_curve(written(*table))


def test_a_survey_table_of_a_hundred_columns():
    path = shared("data/asteroids/Eugenia_ztf.csv")
    curve, table = ph.read_phase_curve(path), pd.read_csv(path)
    for name, column in {
        "phase": "Phase",
        "magnitude": "i:magpsf_red",
        "sigma": "csigmapsf",
    }.items():
        np.testing.assert_allclose(curve[name], table[column])
    assert [x.name for x in curves_of(curve)] == ["1", "2"]
    reduced_here = ph.read_phase_curve(path, columns={"magnitude": "cmagpsf"})
    np.testing.assert_allclose(reduced_here["magnitude"], curve["magnitude"], atol=1e-6)
    with pytest.raises(ph.InputError, match="fit_phase_curve"):
        ph.fit(curve)
