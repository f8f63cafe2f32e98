"""What follows the sampling of many rows, against one evaluation of the model in plain NumPy."""

import time
import tracemalloc

import numpy as np
import pytest

import pymc_hapke as ph
from tests.benchmarks.baselines import plain_formula, plain_terms
from tests.synthetic_fits import SURFACE, gaussian_result, many_rows

pytestmark = pytest.mark.benchmark
ERRORS = [
    {},
    {"noise": "infer"},
    {"robust": True},
    {"noise": "infer", "gain": "infer"},
    {"noise": "infer", "gain": "infer", "misfit": True},
]


def processor_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def result_of(count, errors):
    obs = many_rows(count, groups=1000, gain=0.03 if "gain" in errors else None)
    return obs, gaussian_result(obs, **errors)


@pytest.mark.parametrize("errors", ERRORS, ids=str)
def test_a_million_rows(errors, tmp_path):
    ph.summarize(result_of(20_000, errors)[1])  # Compiles.
    obs, result = result_of(1_000_000, errors)
    angles = ph.geometry_of(obs).angles
    plain = processor_seconds(lambda: plain_formula(np)(*SURFACE.values(), plain_terms(*angles)))
    tracemalloc.start()
    summary = processor_seconds(ph.summarize, result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report = processor_seconds(ph.write_report, result, tmp_path / "a.html")
    print(
        f"\n{errors}: plain model {plain:.2f} s, summary {summary:.1f} s in {peak / 1e6:.0f} MB, "
        f"report {report:.1f} s of {(tmp_path / 'a.html').stat().st_size / 1e6:.1f} MB"
    )
    assert summary < 40 * plain
    assert report < 100 * plain
    assert peak < 700e6
