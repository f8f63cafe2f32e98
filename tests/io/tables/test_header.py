import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from tests.helpers import shared

ROWS = "30 10 0 0.25\n60 20 180 0.5\n60 45 90 0.125\n"
COMMAS = ROWS.replace(" ", ",")
TABS = ROWS.replace(" ", "\t")
BY_POSITION = {"columns": {"incidence": 1, "emergence": 2, "azimuth": 3, "reflectance": 4}}
BY_NAME = {"columns": {"incidence": "t", "emergence": "u", "azimuth": "v", "reflectance": "w"}}
PROSE = "# incidence and emergence are the zenith angles\n# the azimuth is psi\n"

TABLES = {
    "prose above": (f"{PROSE}# i e az r\n{ROWS}", {}),
    "prose below": (f"# i e az r\n{PROSE}{ROWS}", {}),
    "prose above unknown names": (f"{PROSE}# t u v w\n{ROWS}", BY_NAME),
    "prose and no names": (PROSE + ROWS, BY_POSITION),
    "a comment that could mislead": (f"# Sun elevation 30 deg\n{ROWS}", BY_POSITION),
    "a word before": (f"# columns: i e az r\n{ROWS}", {}),
    "a word before, with commas": (f"#Fields: i,e,az,r\n{COMMAS}", {}),
    "any word before": (f"# goniometer incidence emergence azimuth reflectance\n{ROWS}", {}),
    "a word after": (f"# i e az r remark\n{ROWS}", {}),
    "a name of two words": (f"# incidence emergence azimuth reflectance factor\n{ROWS}", {}),
    "names of two words": (f"solar zenith view zenith relative azimuth BRF\n{ROWS}", {}),
    "spaces above commas": (f"# i e az r\n{COMMAS}", {}),
    "a numbered label between tabs": (
        "run\ti\te\taz\tr\n" + "".join(f"run 7\t{row}" for row in TABS.splitlines(True)),
        {},
    ),
    "that label and no names": (
        "".join(f"run 7\t{row}" for row in TABS.splitlines(True)),
        {"columns": {role: place + 1 for role, place in BY_POSITION["columns"].items()}},
    ),
    "a date with spaces": ("i,e,az,r,date\n" + COMMAS.replace("\n", ",on 3 1 2020 9 5 0\n"), {}),
    "tabs and spaces": ("run i e az r\n" + "".join(f"A {x}" for x in TABS.splitlines(True)), {}),
    "counts": (f"3 4\n{ROWS}", BY_POSITION),
    "settings": (f"incidence 30 emergence 10 run 7\n{ROWS}", BY_POSITION),
    "settings as wide": (f"Temperature,20,Humidity,35\n{COMMAS}", BY_POSITION),
    "numbers above a header": (f"2020,3,13,12\ni,e,az,r\n{COMMAS}", {}),
    "JSON above a header": (f'{{"run": 7}}\ni,e,az,r\n{COMMAS}', {}),
    "skipped numbers": (f"20,3,13,0.5\n{COMMAS}", BY_POSITION | {"skip_lines": 1}),
    "a skipped table": (f"i;e;az;r\n1;2;3;4\ni,e,az,r\n{COMMAS}", {"skip_lines": 2}),
}


@pytest.mark.parametrize("form", TABLES)
def test_the_header_is_the_line_that_fits(read, form):
    content, options = TABLES[form]
    obs = read(content, **options)
    assert_array_equal(ph.geometry_of(obs).angles, [[30, 60, 60], [10, 20, 45], [0, 180, 90]])
    assert_array_equal(obs["reflectance"], [0.25, 0.5, 0.125])


def test_skipped_numbers_are_mentioned(read):
    account = read(TABLES["counts"][0], **BY_POSITION).attrs["columns"]
    assert "skipped 1 line with numbers above the table, from line 1" in account


def test_skipped_lines_still_count(read):
    with pytest.raises(ph.InputError, match="line 5, column 4"):
        read("a\nb\ni,e,az,r\n" + COMMAS.replace("0.5", "x"), skip_lines=2)


def test_names_are_not_shifted_on_a_guess(read):
    with pytest.raises(ph.InputError, match=r"line 2 has 4 cells where 5.*header in line 1"):
        read(f"# n e az r sigma\n{ROWS}", incidence=30)


def test_a_header_of_unknown_names_is_quoted(read):
    with pytest.raises(ph.InputError, match="'phi_x', 'theta_i'"):
        read(f"{PROSE}# phi_x theta_i v w\n{ROWS}")


@pytest.mark.parametrize(
    "columns", [("phi_i", "theta_i", "phi_o", "theta_o", "brdf"), (1, 2, 3, 4, 5)]
)
def test_the_chassis(columns):
    roles = ("incidence", "source_azimuth", "emergence", "view_azimuth", "reflectance")
    with pytest.warns(ph.HapkeWarning, match="of 724 values"):
        obs = ph.read_observations(
            shared("data/vegetation/chassis_brdf.csv"),
            columns=dict(zip(roles, columns, strict=True)),
        )
    assert "emergence from 'phi_o'" in obs.attrs["columns"]
    assert_allclose(ph.geometry_of(obs).angles[:, 0], [75, 89, 0])
