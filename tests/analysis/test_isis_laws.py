import re

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, unwarned


def test_the_reference_lies_among_the_measured_phase_angles():
    law, surface = "lommel-seeliger:linear-magnitude", {"A": 0.2, "slope": 0.03}
    geometry = ph.Geometry(np.linspace(2, 16, 12), 0, 0)
    with unwarned():
        obs = ph.simulate(geometry, law=law, random_seed=1, **surface)
        result = ph.fit(obs, law=law, draws=100, target_ess=0, **QUIET)
    with pytest.warns(ph.HapkeWarning, match="Incref is 16"):
        assert re.search(r"Incref = 16\.0", ph.export_isis(result))


def test_the_eta_of_shkuratov_is_not_akimovs():
    """The manual warns of it, and gives both powers of the cosine of the latitude."""
    geometry = ph.Geometry(60, 60, phase=60)
    ours = ph.reflectance(geometry, law="shkuratov", A=1, eta=1, mu1=0, m=0, mu2=2)
    published = ph.reflectance(geometry, law="akimov:linear-magnitude", A=1, eta=1, slope=0)
    g, cos_latitude = np.pi / 3, np.cos(np.pi / 3) / np.cos(np.pi / 6)
    assert ours / published == pytest.approx(cos_latitude ** (g * (np.pi - g) - g / (np.pi - g)))
