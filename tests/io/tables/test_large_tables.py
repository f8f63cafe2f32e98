import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke.data.numerals import Numbers

ROWS = 3000
FRAME = pd.DataFrame(np.random.default_rng(0).uniform(0.1, 1, (ROWS, 4)) * [80, 80, 180, 1])
FRAME.columns = ["incidence", "emergence", "azimuth", "reflectance"]


def with_line(number, text):
    lines = FRAME.to_csv(index=False).splitlines()
    return "\n".join([*lines[: number - 1], text, *lines[number - 1 :]])


@pytest.mark.parametrize(
    "dialect",
    [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "quoting": 2}, {"lineterminator": ",\r\n\n"}],
)
def test_the_bulk_is_read_at_once_and_to_the_last_digit(read, monkeypatch, dialect):
    by_cell, parse = [], Numbers.parse

    def counting(self, cells, locate):
        by_cell.extend(cells)
        return parse(self, cells, locate)

    monkeypatch.setattr(Numbers, "parse", counting)
    labels = [f"N {row // 100}" for row in range(ROWS)]
    obs = read(FRAME.assign(group=labels).to_csv(index=False, **dialect))
    assert_array_equal([obs[name] for name in FRAME], FRAME.T)
    assert obs["group"].values.tolist() == labels
    assert len(by_cell) < ROWS / 3


@pytest.mark.parametrize("form", ["%.5f", "%.12f", "%.15f", "%.9e"])
def test_rounded_numbers_are_read_as_python_reads_them(read, form):
    obs = read(FRAME.to_csv(index=False, float_format=form))
    assert_array_equal([obs[name] for name in FRAME], FRAME.map(lambda x: float(form % x)).T)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("30,10,0,0.2x", r"'0.2x' in line {}, column 4 \('reflectance'\) is not a number"),
        ("30,10,0,inf", "'inf' in line {}, column 4"),
        ("30,10,True,0.2", "'True' in line {}, column 3"),
        ("30,10,0", "line {} has 3 cells where 4"),
        ("30,10,0,0,2", "line {} has 5 cells where 4"),
        ('30,10,0,"0,2"', r"both commas \('0,2' in line {}, column 4"),
    ],
)
@pytest.mark.parametrize("number", [20, 2900])
def test_a_bad_cell_is_named_wherever_it_stands(read, line, message, number):
    with pytest.raises(ph.InputError, match=message.format(number)):
        read(with_line(number, line))


@pytest.mark.parametrize(
    "line", ["# 30,10,0,0.2", "Mean,10,0,0.2", ",".join(FRAME), ",,,", "Run 2"]
)
def test_other_lines_are_skipped_wherever_they_stand(read, line):
    assert_array_equal(read(with_line(2900, line))["reflectance"], FRAME["reflectance"])


def test_a_late_byte_decides_the_encoding(read):
    content = with_line(2900, "# 20 °C").encode("cp1252")
    assert "Windows-1252" in read(content).attrs["columns"]
