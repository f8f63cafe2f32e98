"""Any dialect reads back equal, damage gives data or an InputError, and size changes nothing."""

import contextlib
import functools
import io
import json
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pymc_hapke as ph
from pymc_hapke.data.curve import curves_of
from pymc_hapke.io.tables import decoding
from pymc_hapke.io.tables.body import Body
from tests.io.tables.dialects import dialects, measurements
from tests.io.tables.test_surveys import alcdef, horizons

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


def read(content, reader=ph.read_observations, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "a").write_bytes(content)
        return reader(path, **options)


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


@contextlib.contextmanager
def only_input_errors():
    with contextlib.suppress(ph.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ph.HapkeWarning)
        yield


CURVES = [
    alcdef().encode(),
    horizons().encode(),
    b"1.5 12.1 .02\n5 12.3 .02\n20 12.9 .03\n",
    b"alpha;mag_g;err_g;mag_r;err_r (%)\n0,5;12,1;0,1;11,6;2\n1;12,3;0,1;;2\n",
    b"phase,disk I/F,sigma (mmag),date,ra\n1,.2,20,2020-01-01,1:30\n2,.1,20,2020-01-09,1:40\n",
    b"ssObjectId,band,obj_key,mag,phaseAngle,helioRange,topoRange,mjd,ra,dec\n"
    + b"7,g,a,18.1,5.5,2.4,1.5,60000.1,20.5,-3.5\n8,r,b,18.4,9.5,2.5,1.6,60001.1,21.5,-3.6\n" * 9,
    b"# %ECSV 1.0\n# ---\n# datatype:\n# - {name: phase, unit: rad}\n# - name: mag\n"
    b"#   unit: mag\nphase mag\n0.1 12.1\n0.3 12.6\n",
]


@lengths
def test_any_damage_to_a_curve_gives_data_or_an_input_error(examples):
    @check(3 * examples, st.sampled_from(CURVES), damages, st.booleans())
    def _(content, changes, is_large):
        with only_input_errors(), in_small_blocks() if is_large else contextlib.nullcontext():
            for curve in curves_of(read(damaged(content, changes), ph.read_phase_curve)):
                assert np.isfinite([curve.phase, curve.magnitude, curve.sigma]).all()


FILTER_WORDS = "r flag name phase sigma 2 'name' < <= == != > & in not and or , ( ] 4 0x1F a 1e999"


@lengths
def test_any_filter_gives_data_or_an_input_error(examples):
    table = b"i,e,az,r,flag,name\n30,10,0,.1,4,a\n60,20,180,.2,1e30,\n"
    sound = [b"flag & 4 == 0", b"10 <= phase < 100", b"name not in (a, 'b c')", b"r > 0 and e < 15"]
    words = st.lists(st.sampled_from(FILTER_WORDS.split()), max_size=6).map(" ".join)
    texts = st.builds(damaged, st.sampled_from(sound), damages).map(lambda x: x.decode("latin-1"))

    @check(3 * examples, words | texts)
    def _(where):
        with only_input_errors():
            assert read(table, where=where).sizes["obs"] in (1, 2)
