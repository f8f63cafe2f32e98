import numpy as np
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.kinds.classes.fit import relabel
from tests.helpers import QUIET, mixed


def test_classes_of_the_albedo_pair(tmp_path):
    obs, labels = mixed({}, {"w": 0.7})
    classes = ph.fit_classes(obs, max_classes=3, **QUIET)
    assert (classes.n_classes, classes.converged) == (2, True)
    assert np.mean(classes.labels == labels) >= 0.95
    np.testing.assert_allclose(classes.membership.sum("class"), 1)
    w = classes.posterior["w"]
    assert (abs(w.mean(("chain", "draw")) - [0.1, 0.7]) < 3 * w.std(("chain", "draw"))).all()
    ph.save_result(classes.idata, tmp_path / "classes.nc")
    xr.testing.assert_equal(
        ph.load_result(tmp_path / "classes.nc")["classes"]["membership"], classes.membership
    )


def test_one_surface_is_one_class():
    classes = ph.fit_classes(mixed({}, rows=40)[0], max_classes=2, **QUIET)
    assert classes.n_classes == 1
    assert (classes.membership == 1).all()


def test_switched_labels_are_undone():
    switched = np.random.default_rng(0).random(50) < 0.5
    order = np.where(switched[:, None], [1, 0], [0, 1])
    values = relabel(np.array([0.2, 0.6])[order][None], np.array([[0.9, 0.2], [0.1, 0.8]])[order])
    assert (values == [0.2, 0.6]).all()
