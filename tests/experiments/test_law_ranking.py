"""How often `compare_laws` finds the law that made the data."""

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.surfaces import surface_like
from pymc_hapke.photometry.named_laws import LAWS
from tests.helpers import QUIET, unwarned

pytestmark = pytest.mark.slow
SETS = 20


def plausible_surface(law, rng):
    """Imitate a random regolith. Most of an empirical law's prior is like no surface at all."""
    ranges = {"w": (0.1, 0.9), "b": (0.1, 0.5), "c": (0.3, 0.9), "theta": (5, 35), "B0": (0, 1)}
    hapke = {name: rng.uniform(*pair) for name, pair in (ranges | {"h": (0.03, 0.3)}).items()}
    return surface_like(ph.named_law(law), hapke)


@pytest.mark.parametrize("law", LAWS)
def test_the_true_law_is_first_or_tied(law):
    rows = []
    for seed in range(SETS):
        rng = np.random.default_rng([LAWS.index(law), seed])
        surface, geometry = plausible_surface(law, rng), ph.Geometry.random(60, random_seed=rng)
        obs = ph.simulate(geometry, law=law, sigma=ph.Noise(0.02), random_seed=rng, **surface)
        with unwarned():
            table = ph.compare_laws(obs, noise="infer", cores=1, **QUIET)
        rows.append([table.index[0] == law, table["tied"][law], table["converged"].all()])
    shares = pd.DataFrame(rows, columns=["first", "first or tied", "converged"]).mean()
    print(f"\n{law}: {shares.to_dict()}", flush=True)
    assert shares["first or tied"] >= 0.9
