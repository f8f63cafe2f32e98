"""Any dialect reads back equal, damage gives data or an InputError, and size changes nothing."""

import contextlib
import functools
import io
import json
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke.io.tables import decoding
from pymc_hapke.io.tables.body import Body
from tests.io.tables.dialects import dialects, measurements

lengths = pytest.mark.parametrize("examples", [40, pytest.param(2500, marks=pytest.mark.slow)])
ROLES = ["incidence", "emergence", "azimuth", "reflectance", "sigma", "group"]
SPLINTERS = [bytes([byte]) for byte in b'\0"\n,; .#-e9\xff(\t']
SPLINTERS += [b"nan", b"inf", b"1e999", b"Total", b"True", b"-9999", b"=", b"[", b"}", b"\xc2\xa0"]
damages = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 0, 1, 1, 3, 20, 10**6]),
        st.sampled_from(SPLINTERS) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)


def check(examples, *strategies):
    def run(test):
        chosen = settings(
            max_examples=examples, deadline=None, database=None, suppress_health_check=HealthCheck
        )
        seed(14)(chosen(given(*strategies)(test)))()

    return run


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "a").write_bytes(content)
        return ph.read_observations(path, **options)


def damaged(content, changes, start=0):
    for place, removed, inserted in changes:
        place = start + place % (len(content) - start + 1)
        content = content[:place] + inserted + content[place + removed :]
    return content


def in_small_blocks():
    return mock.patch.multiple(decoding, _HEAD_LINES=8, _BLOCK_SIZE=700)


@lengths
def test_any_dialect_reads_back_equal(examples):
    @check(examples, dialects, measurements, st.booleans())
    def _(dialect, rows, is_large):
        with in_small_blocks() if is_large else contextlib.nullcontext():
            obs = read(dialect.write(rows))
        for role, column in zip(ROLES, zip(*rows, strict=True), strict=False):
            assert_array_equal(obs[role], column)


def outcome(content, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ph.HapkeWarning)
        try:
            obs = read(content, **options)
        except ph.InputError as error:
            return str(error)
    return json.dumps(obs.to_dict()), [str(warning.message) for warning in caught]


@lengths
def test_whole_blocks_read_as_their_cells_do(examples):
    filters = st.sampled_from([None, "group != a", "1 > 0.5", "7 != ok"])

    @check(examples, dialects, measurements, damages, filters)
    def _(dialect, rows, changes, where):
        sound = dialect.write(rows * 2 + rows[:1] * 8)
        content = damaged(sound, changes[:1], start=len(sound) // 2)
        with in_small_blocks():
            at_once = outcome(content, where=where)
            with mock.patch.object(Body, "_frame", return_value=None):
                assert at_once == outcome(content, where=where)


@functools.cache
def other_layouts():
    obs = ph.simulate(
        ph.Geometry.named("23pplane")[:3],
        w=[0.3, 0.6],
        b=0.4,
        c=0.4,
        theta=20,
        B0=1,
        h=0.1,
        dims="wavelength",
        random_seed=0,
    )
    pd.DataFrame({"i": [30, 40], "e": [10, 20], "az": [0, 90], "r": [0.1, 0.2]}).to_excel(
        book := io.BytesIO()
    )
    return [
        b"i,e,az,500nm,0.6um,err_500nm,err_600nm\n30,10,0,.1,.4,.01,.01\n60,20,180,.2,.5,.01,.01\n",
        b"sample,wl,sza,vza,saa,vaa,g,I/F\nx,500,30,10,5,5,20,.1\nx,600,30,-10,5,5,40,.2\n",
        b"Sample Name,x,x\nViewing geometry,i=30 e=10 az=0,i=60 e=-20 az=0\n"
        b"Wavelength\n500,.1,.2\n",
        b'{"geometries": [[30, 10, 0]], "wavelengths": [500], "r": [[[0.1], [0.01]]]}',
        bytes(obs.to_netcdf(engine="scipy")),
        book.getvalue(),
    ]


@lengths
def test_any_damage_gives_data_or_an_input_error(examples):
    tables = st.builds(lambda dialect, rows: dialect.write(rows[:4]), dialects, measurements)

    @check(3 * examples, tables | st.sampled_from(other_layouts()), damages)
    def _(content, changes):
        with contextlib.suppress(ph.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ph.HapkeWarning)
            obs = read(damaged(content, changes))
            assert isinstance(obs, xr.Dataset)
            assert obs["reflectance"].notnull().any()
