import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph

pytestmark = pytest.mark.benchmark

ROWS = 1_000_000
# The digits of each number, and whether the rows name their image and have a quality flag.
FORMS = {"all digits": (None, False), "five digits": ("%.5f", False), "labelled": ("%.5f", True)}


@pytest.fixture(scope="module", params=FORMS)
def table(request, tmp_path_factory):
    digits, is_labelled = FORMS[request.param]
    rng = np.random.default_rng(0)
    tops = {"incidence": 80, "emergence": 80, "azimuth": 360, "I/F": 0.1, "sigma": 0.01}
    frame = pd.DataFrame({name: rng.uniform(0.001, top, ROWS) for name, top in tops.items()})
    if is_labelled:
        frame["group"] = [f"N{row // 1000:07}" for row in range(ROWS)]
        frame["quality"] = rng.integers(10, size=ROWS)
    path = tmp_path_factory.mktemp("tables") / f"{request.param}.csv"
    frame.to_csv(path, index=False, float_format=digits)
    yield path, {"where": "quality > 0"} if is_labelled else {}
    path.unlink()


def processor_time(read, path, **options):
    start = time.process_time()
    read(path, **options)
    return time.process_time() - start


def test_a_million_rows_against_pandas(table):
    path, options = table
    turns = [
        (processor_time(ph.read_observations, path, **options), processor_time(pd.read_csv, path))
        for _ in range(3)
    ]
    ours, theirs = np.min(turns, axis=0)
    print(f"\n{path.stem}: {ours:.2f} s, {ours / theirs:.1f} times pandas.read_csv", end="")
    assert ours < 5.5 * theirs


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_memory_of_a_million_rows(table):
    path, options = table
    program = (
        f"import pymc_hapke as ph; ph.read_observations({str(path)!r}, **{options}); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    run = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    megabytes = int(run.stdout) / 1024
    print(f"\n{path.stem}: {megabytes:.0f} MB for the whole process", end="")
    assert megabytes < 600
