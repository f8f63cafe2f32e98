"""Do the intervals hold for synthetic ellipsoids, which the model only approximates?"""

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from tests.curves import survey
from tests.helpers import QUIET, unwarned

pytestmark = pytest.mark.slow


def coverage(table, truth, **options):
    with unwarned():
        result = ph.fit_phase_curves(table, shared=["G1", "G2"], cores=1, **options, **QUIET)
    found = ph.export_table(result).query("filter == 'g'").reset_index()
    inside = {x: truth[x].between(found[f"{x}_q05"], found[f"{x}_q95"]).mean() for x in truth}
    widths = {name: round(float(found[f"{name}_sd"].median()), 3) for name in truth}
    print(f"\n{options}: {pd.Series(inside).round(3).to_dict()}, median sd {widths}")
    print(found["status"].value_counts().to_dict())
    return pd.Series(inside)


def test_rotating_ellipsoids_in_two_filters():
    tables, truths = zip(*(survey(np.random.default_rng([1, k])) for k in range(300)), strict=True)
    table = pd.concat([x.assign(object=k) for k, x in enumerate(tables)], ignore_index=True)
    truth = pd.DataFrame(truths)
    with_offsets = coverage(table, truth, gain="infer")
    independent = coverage(table.drop(columns="time"), truth)
    assert with_offsets[["colour", "G1", "G2"]].between(0.85, 0.95).all()
    assert independent["H"] < with_offsets["H"]
