import time

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from tests.curves import survey, synthetic
from tests.helpers import QUIET, shared, unwarned

pytestmark = pytest.mark.benchmark


def processor_seconds(fit, data, **options):
    """Give the mean over five seeds, after a run that compiles."""
    ends = []
    for seed in range(6):
        with unwarned():
            idata = fit(data, cores=1, random_seed=seed, progressbar=False, **options)
        ends.append(time.process_time())
    assert ph.summarize(idata).converged
    return np.diff(ends).mean()


@pytest.mark.parametrize(
    ("points", "widest", "diameter"), [(25, 28, None), (25, 28, 30), (25, 120, 30), (500, 28, None)]
)
def test_a_phase_curve_against_a_plain_fit(points, widest, diameter):
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"), sigma=ph.Noise(0.02))
    curve = synthetic(phase=np.geomspace(0.4, widest, points))
    plain = processor_seconds(ph.fit, obs)
    ours = processor_seconds(ph.fit_phase_curve, curve, diameter=diameter)
    print(f"\n{points} points to {widest}°, D = {diameter}: {ours:.2f} s, {ours / plain:.1f} fits")
    assert ours / plain <= 10


def test_a_survey_against_sbpy():
    """A posterior for each of 1,000 objects, against the fitter of sbpy's own examples."""
    system = pytest.importorskip("sbpy.photometry").HG1G2
    fitter = pytest.importorskip("astropy.modeling.fitting").SLSQPLSQFitter()
    tables = []
    for place in range(1000):
        table, truth = survey(np.random.default_rng([2, place]))
        table["magnitude"] -= truth["colour"] * (table.pop("filter") == "g")
        tables.append(table.assign(object=place))
    options = {"law": "HG1G2", "gain": "infer", "cores": 1} | QUIET
    ph.fit_phase_curves(pd.concat(tables[:3]), **options)
    start = time.process_time()
    result = ph.fit_phase_curves(pd.concat(tables), **options)
    middle = time.process_time()
    for table in tables[::5]:
        fitter(system(), np.radians(table["phase"].values), table["magnitude"].values, verblevel=0)
    ours, theirs = (middle - start) / 1000, (time.process_time() - middle) / 200
    converged = (result["status"] == ph.Status.OK).mean().item()
    print(f"\n{1000 * ours:.0f} ms against {1000 * theirs:.0f} ms; {converged:.1%} converged")
    assert converged > 0.99
    assert ours <= 2 * theirs
