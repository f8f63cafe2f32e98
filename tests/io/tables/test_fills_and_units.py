import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph

GOOD = "i,e,az,r\n60,10,30,0.2\n50,20,120,0.3\n"


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("-9,30,0,0.2", {"fill_values": [-9]}),
        ("30,-1,0,0.2", {"fill_values": [-1, 0]}),
        ("30,30,-99.99,0.2", {}),
        ("30,30,-99,0.2", {}),
        ("30,-9.99,0,0.2", {}),
        ("30,30,999,0.2", {}),
    ],
)
def test_a_fill_value_is_no_angle(read, row, options):
    with pytest.warns(ph.HapkeWarning, match="1 of 3 values: 1 empty, NaN or a fill"):
        assert read(GOOD + row, **options)["azimuth"].values.tolist() == [30, 120]


def test_signed_angles_and_zero_are_no_fill_values(read):
    obs = read("i,e,az,r\n60,-9,-99,0.2\n60,-9.9,-99.9,0.2\n0,-8.5,-98.5,0.2", fill_values=[0])
    assert_allclose(obs["emergence"], [9, 9.9, 8.5])
    assert_allclose(obs["azimuth"], [81, 80.1, 81.5])
    with pytest.warns(ph.HapkeWarning, match="only negative angle in 'i' is -9"):
        assert read(GOOD + "-9,30,0,0.2")["incidence"][2] == 9


def measured(**variables):
    plain = {"incidence": [60.0] * 3, "emergence": [10.0, 20, 30], "azimuth": [0.0, 90, 180]}
    plain["reflectance"] = [0.1, 0.2, 0.3]
    columns = {name: (values, {}) for name, values in plain.items()} | variables
    return xr.Dataset({name: ("view", *column) for name, column in columns.items()})


UNSIGNED = {"scale_factor": 0.01, "_Unsigned": "true"}


@pytest.mark.parametrize(
    ("stored", "attrs", "options"),
    [
        (np.int16([0, 9000, -32767]), {"scale_factor": 0.01}, {}),
        (np.int16([0, 9000, -32768]), {"scale_factor": 0.01}, {}),
        (np.uint16([0, 9000, 65535]), {"scale_factor": 0.01}, {}),
        (np.int16([-9000, 0, -32767]), {"scale_factor": 0.01, "add_offset": 90.0}, {}),
        (np.int16([0, 9000, -2]), UNSIGNED | {"missing_value": np.int16(-2)}, {}),
        (np.int16([0, 9000, -2]), UNSIGNED | {"missing_value": np.uint16(65534)}, {}),
        (np.int16([0, 9000, -5]), {"scale_factor": 0.01, "missing_value": "-5"}, {}),
        (np.int16([0, 9000, -5]), {"scale_factor": 0.01}, {"fill_values": [-5]}),
        (np.float32([0, 90, -1.1]), {"missing_value": -1.1}, {}),
    ],
)
def test_stored_fills_are_found_before_scaling(read_netcdf, stored, attrs, options):
    with pytest.warns(ph.HapkeWarning, match="1 of 3 values"):
        obs = read_netcdf(measured(azimuth=(stored, attrs)), **options)
    assert_allclose(obs["azimuth"], [0, 90])


def test_a_packed_reflectance_of_minus_9999_is_a_fill(read_netcdf):
    packed = np.int16([1000, -9999, 3000]), {"scale_factor": 1e-4}
    with pytest.warns(ph.HapkeWarning, match="1 of 3 values"):
        assert_allclose(read_netcdf(measured(reflectance=packed))["reflectance"], [0.1, 0.3])


def test_radians_are_noticed_column_by_column(read):
    table = "sza,vza,raa,r\n0.52,0.17,30,0.2\n1.05,0.35,120,0.3"
    with pytest.warns(ph.HapkeWarning, match="looks like radians") as caught:
        read(table)
    assert [str(warning.message)[:5] for warning in caught] == ["'sza'", "'vza'"]
    obs = read(table, angle_units={"incidence": "rad", "emergence": "rad"})
    assert_allclose(obs["incidence"], np.degrees([0.52, 1.05]))
    assert_array_equal(obs["azimuth"], [30, 120])
    with pytest.raises(ph.InputError, match=r"too much for radians.*azimuth=deg"):
        read(table, radians=True)
    with pytest.warns(ph.HapkeWarning, match="'saa' is so small"):
        read("sza,vza,saa,vaa,r\n30,10,2.79,100,0.2")
    assert read("i,e,az,r\n30,1.2,40,0.2", angle_units={"emergence": "deg"})["emergence"] == 1.2


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("reflectance (percent),err\n60,10,0,10,0.5", {"unit": "I/F"}),
        ("reflectance_pct,err\n60,10,0,10,0.5", {"unit": "I/F"}),
        ("I/F,err\n60,10,0,10,0.5", {"unit": "percent"}),
        ("reflectance (I/F) [%],err\n60,10,0,10,0.5", {}),
        ("reflectance (per cent),err (fraction)\n60,10,0,20,0.01", {}),
        ("reflectance (I/F),err\ndeg,deg,deg,1,1\n60,10,0,0.1,0.005", {}),
        ("r,err\n# deg,deg,deg,%,%\n60,10,0,20,1", {}),
        ("r,err\n60,10,0,2000,100", {"scales": {"reflectance": 1e-4}}),
        ("r,err (%)\n60,10,0,2000,5", {"scales": {"reflectance": 1e-4}}),
        ("r,err\n6000,1000,0,0.2,10", {"scales": {"angles": 0.01, "sigma": 1e-3}}),
    ],
)
def test_each_column_is_in_its_own_unit(read, table, options):
    obs = read(f"i,e,az,{table}", **options)
    assert_allclose([obs[x] for x in ("incidence", "reflectance", "sigma")], [[60], [0.2], [0.01]])


@pytest.mark.parametrize(
    ("unit", "own_unit", "sigma"),
    [("%", "1", 0.01), ("%", "%", 1), ("%", "", 1), ("percent", "I/F", 0.005)],
)
def test_netcdf_sigma_is_in_its_own_unit(read_netcdf, unit, own_unit, sigma):
    data = measured(
        reflectance=([10.0, 20, 30], {"units": unit}), sigma=([sigma] * 3, {"units": own_unit})
    )
    assert_allclose(read_netcdf(data)["sigma"], 0.01)


@pytest.mark.parametrize(
    "bands",
    ["700nm,1.5um", "0.7 µm,1500 nm", "R_700 (nm),R_1.5 (micron)", "R (700 nm),R (1500 nm)"],
)
def test_bands_in_several_units(read, bands):
    wavelength = read(f"i,e,az,{bands}\n60,10,0,0.2,0.3")["wavelength"]
    assert (wavelength.values.tolist(), wavelength.attrs) == ([700, 1500], {"units": "nm"})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("r\n60,10,0,2000\n60,20,0,3100", "10,000.*--scale reflectance=0.0001"),
        ("r\n60,10,0,400\n60,20,0,900\n60,30,0,1100", "--scale reflectance=0.0001"),
        ("r\n6000,1000,0,0.2\n3000,0,9000,0.3", "by 100,.*--scale angles=0.01"),
        ("r\n600,100,0,0.2\n700,0,0,0.3\n50,50,0,0.2", "by 10,.*--scale angles=0.1"),
        ("r\n60,10,18000,0.2\n30,0,9000,0.3\n30,0,0,0.3", "--scale azimuth=0.01"),
        ("700,1.5um\n60,10,0,0.2,0.3", "several units"),
        ("iof_500,reff_600\n60,10,0,0.2,0.3", "different units"),
    ],
)
def test_a_scaling_is_named(read, table, message):
    with pytest.raises(ph.InputError, match=message):
        read(f"i,e,az,{table}")


def test_fills_go_before_a_stated_scaling(read):
    table = "i,e,az,r\n6000,1000,9000,2000\n6000,1000,-32767,2000\n6000,1000,0,-9999"
    with pytest.warns(ph.HapkeWarning, match="2 of 3 values"):
        obs = read(table, scales={"angles": 0.01, "reflectance": 1e-4})
    assert (obs["azimuth"].item(), obs["reflectance"].item()) == (90, 0.2)


def test_many_fills_are_not_taken_for_a_scaling(read):
    with pytest.warns(ph.HapkeWarning, match="3 of 5 values"):
        read(GOOD + "60,10,0,5000\n" * 3)
