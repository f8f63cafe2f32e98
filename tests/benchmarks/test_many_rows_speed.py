"""A converged posterior and its summary, against one least-squares fit by SciPy."""

import pytest

from tests.benchmarks.release import run
from tests.helpers import ROOT

pytestmark = pytest.mark.benchmark


def measured(rows, b0, method):
    found = run(ROOT, "-m", "tests.benchmarks.rows_run", rows, b0, method)
    print(f"\n{rows:,} rows, B0 = {b0}, {method}: {found}", end="", flush=True)
    return found


@pytest.mark.parametrize("b0", [0.6, 1.0])
def test_against_least_squares(b0):
    sizes = 100_000, 1_000_000
    ours = [measured(rows, b0, "{}") for rows in sizes]
    scipy = [measured(rows, b0, "scipy") for rows in sizes]
    assert ours[0]["seconds"] <= 5 * scipy[0]["seconds"]
    assert ours[1]["seconds"] <= 2.6 * scipy[1]["seconds"]
    assert ours[1]["megabytes"] < 1000
    assert ours[1]["seconds"] <= 12 * ours[0]["seconds"]


@pytest.mark.parametrize(
    "options",
    [
        '{"noise": "infer"}',
        '{"robust": true}',
        '{"gain": "infer"}',
        '{"noise": "infer", "misfit": true}',
    ],
)
def test_other_errors_cost_a_few_plain_fits(options):
    plain, other = (measured(100_000, 0.6, x) for x in ("{}", options))
    assert other["seconds"] <= 8 * plain["seconds"]
