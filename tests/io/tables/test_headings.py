import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.io.headings import heading

ROLES = {
    "incidence": [
        "Incidence Angle (deg)", "angle of incidence", "SolarZenithAngle", "To-Sun Zenith", "θ_i",
        "INA at areoid, deg", "LocalIncidence", "mean_sza", "Zenith (sun)", "inc_ang", "mu0",
        "Incidence angle i", "theta_inc", "Angle d'incidence", "geometry/incidence",
    ],
    "emergence": ["EMISSION_ANGLE", "To-Inst Zenith", "satellite_zenith_angle", "θv", "theta_r"],
    "azimuth": ["rel_azi", "Azimuth relative to sun", "sun-sensor azimuth difference", "Δφ", "ψ"],
    "source_azimuth": ["To-Sun AZM", "phi_0", "SubSolarGroundAzimuth", "sun azimuth from north"],
    "view_azimuth": ["SensorAzimuth", "Azimuth (view)", "phi_view", "viewing_azimuth_angle"],
    "phase": ["Phase-angle", "phase angle g", "solar phase angle", "CENTER_PHASE"],
    "reflectance": ["bidirectional reflectance factor", "I over F", "sur_refl_b01_mean", "toa_brf"],
    "sigma": ["u_rel_random_reflectance", "iof_err", "1-sigma error", "reflectance std"],
    "wavelength": ["Central wavelength [nm]", "λ", "Wavelength λ"],
    None: [
        "Slope Azimuth", "North Azimuth", "pointing_azimuth_angle", "wind azimuth",
        "Sub-Solar Azimuth", "thermal emission", "white reference reflectance", "azimuth error",
        "phase function",
        "spacecraft altitude", "azimuth (deg from north)", "u_rel_systematic_reflectance",
        "emission rate", "orbital phase", "wavelength fwhm", "Reflectance_Filename", "R_415_err",
    ],
}  # fmt: skip


@pytest.mark.parametrize("role", ROLES)
def test_what_laboratories_and_missions_write(role):
    assert {name: heading(name).role for name in ROLES[role]} == dict.fromkeys(ROLES[role], role)


def first_row(obs):
    return [obs[name].item() for name in ("incidence", "emergence", "azimuth", "reflectance")]


@pytest.mark.parametrize(
    ("names", "cells", "options"),
    [
        (
            "sza,vza,solar_azimuth_angle,viewing_azimuth_angle,pointing_azimuth_angle,reflectance",
            "60,20,100,140,320,.2",
            {},
        ),
        ("i,e,North Azimuth,saa,vaa,r", "60,20,77,350,30,.2", {}),
        ("theta0,phi0,theta_v,phi,BRF", "60,180,20,220,.2", {}),
        ("θi,φi,θr,φr,BRF", "60,180,20,140,.2", {}),
        (
            "local incidence,incidence,e,az,corrected reflectance,reflectance",
            "5,60,20,40,.9,.2",
            {},
        ),
        ("incidence i,emergence e,azimuth φ,brf_red", "60,20,40,.2", {}),
        ("i,e,Slope Azimuth,az,r", "60,20,77,40,.2", {}),
        ("i,e,view azimuth,relative azimuth,r", "60,20,77,40,.2", {}),
        ("i,e,sun azimuth,raa,r", "60,20,77,40,.2", {}),
        ("i,e,azimuth,saa,vaa,r", "60,20,77,100,140,.2", {"columns": {"azimuth": None}}),
        ("i,e,azimuth,saa,vaa,r", "60,20,77,100,140,.2", {"columns": {"azimuth": "none"}}),
        ("i,e,az,r,err", "60,20,40,.2,0", {"columns": {"sigma": "None"}}),
        ("i,e,x,azimuth,r", "60,20,100,140,.2", {"columns": {"source_azimuth": "x"}}),
        ("sun_elevation,e,az,r", "30,20,40,.2", {"columns": {"incidence": "sun_elevation"}}),
        ("sun_elevation,e,az,r", "30,20,40,.2", {}),
        ("sun_elevation,sza,e,az,r", "11,60,20,40,.2", {}),
        ("sun_elevation,e,az,r", "11,20,40,.2", {"incidence": 60}),
        ("i,arm altitude,az,r", "60,70,40,.2", {"columns": {"emergence": 2}}),
        ("i,view elevation,az,r", "60,110,140,.2", {}),
        ("cos_i,e,az,r", "0.5,20,40,.2", {}),
        ("i,e,scattering angle,r", "60,20,134.161811,.2", {}),
        ("i,e,az,my I/F", "60,20,40,.1", {"columns": {"reflectance": "my I/F"}}),
        ("i,e,az,BRDF-corrected reflectance", "60,20,40,.2", {}),
    ],
)
def test_the_true_column_is_taken(read, names, cells, options):
    assert_allclose(first_row(read(f"{names}\n{cells}", **options)), [60, 20, 40, 0.2], rtol=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "Incidence Angle,Emission Angle,Slope Azimuth,r\n60,20,77,.2",
            "neither azimuth nor phase.*Not taken.*'Slope Azimuth'",
        ),
        ("i,e,magnetic azimuth,r\n60,20,77,.2", "neither azimuth nor phase"),
        ("i,e,magnetic azimuth,r\n60,-20,77,.2", "neither azimuth nor phase"),
        ("i,thermal emission,az,r\n60,20,77,.2", "no emergence.*'thermal emission'"),
        ("i,e,az,panel reflectance\n60,20,77,.2", "--column reflectance=NAME.*'panel reflectance'"),
        ("i,e,sun azimuth gps,view azimuth,r\n60,20,10,77,.2", "'sun azimuth gps' may be"),
        ("i,e,view azimuth from north,r\n60,20,77,.2", "may not be counted from the source"),
        ("i,e,sun azimuth,azimuth,r\n60,20,10,77,.2", "may or may not be counted"),
        ("i,e,azimuth,saa,vaa,r\n60,20,77,100,140,.2", "not the difference.*line 2"),
        ("cos_i,e,az,r\n60,20,40,.2", "named like a cosine"),
    ],
)
def test_doubt_is_named(read, table, message):
    with pytest.raises(ph.InputError, match=message):
        read(table)


def test_a_relative_azimuth_is_held_to_the_two_bearings(read):
    table = "i,e,raa,saa,vaa,r\n60,20,140,100,140,.2"
    with pytest.warns(ph.HapkeWarning, match="not the difference.*--azimuth-origin"):
        read(table)
    obs = read(table, azimuth_origin="forward")
    assert obs["azimuth"].item() == 40
    assert "'saa' (only as a check)" in obs.attrs["columns"]


def test_what_is_said_to_be_taken_is_used(read):
    account = read("i,e,g,sun azimuth,r\n60,20,50,77,.2").attrs["columns"]
    assert account.endswith("not used: 'sun azimuth'")
    assert "source_azimuth" not in account
    account = read("sun_elevation,e,az,r\n30,20,40,.2").attrs["columns"]
    assert "incidence from 'sun_elevation' (90° minus it)" in account


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("u_rel_random_reflectance", 0.05),
        ("u_rel_random_reflectance (%)", 5),
        ("u_reflectance", 0.01),
        ("error (relative)", 0.05),
        ("iof_err", 0.005),
    ],
)
def test_a_longer_name_beside_the_reflectance_is_its_sigma(read, name, cell):
    obs = read(f"i,e,az,{name},reflectance\n60,20,40,{cell},.2")
    assert_allclose([obs["reflectance"], obs["sigma"]], [[0.2], [0.01]])


def test_a_variance_is_no_sigma(read):
    obs = read("i,e,az,r,variance\n60,20,40,.2,1e-4", columns={"sigma": "variance"})
    assert_allclose(obs["sigma"], 0.01)


def test_bands_are_not_pooled_without_a_word(read):
    with pytest.warns(ph.HapkeWarning, match="'LED wavelength' was not taken.*pooled"):
        read("LED wavelength,i,e,az,r\n500,60,20,40,.2\n600,60,20,40,.3")


def described(**variables):
    return xr.Dataset(
        {name: ("n", [x], {"standard_name": text}) for name, (x, text) in variables.items()}
    )


STANDARD = {
    "a": (60.0, "solar_zenith_angle"),
    "b": (20.0, "sensor_zenith_angle"),
    "azimuth": (100.0, "solar_azimuth_angle"),
    "d": (140.0, "platform_azimuth_angle"),
    "rho": (0.2, "surface_bidirectional_reflectance"),
    "f": (0.01, "surface_bidirectional_reflectance standard_error"),
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"a": (30.0, "solar_elevation_angle")},
        {"h": (40.0, "angle_of_rotation_from_solar_azimuth_to_platform_azimuth")},
        {"az": (77.0, "ground_slope_direction")},
        {"d": (7.0, "sensor_azimuth_angle"), "vaa": (140.0, "sensor_azimuth_angle")},
    ],
)
def test_standard_names(read_netcdf, changes):
    obs = read_netcdf(described(**STANDARD | changes))
    assert_allclose(first_row(obs), [60, 20, 40, 0.2])
    assert np.isclose(obs["sigma"].item(), 0.01)
