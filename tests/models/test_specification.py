import pymc as pm
import pytest

import pymc_hapke as ph
from tests.helpers import TRUTH


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"w": pm.Normal.dist()}}, r"covers \[-inf, inf\]"),
        ({"priors": {"w": pm.Uniform.dist(0, 2)}}, r"covers \[0, 2\]"),
        ({"priors": {"w": pm.Bernoulli.dist(0.5)}}, "continuous"),
        ({"priors": {"w": (0.5, 0.2)}}, "rising"),
        ({"priors": {"w": 0.5}}, "use fixed="),
        ({"priors": {"noise": (0, 1)}}, "no parameter 'noise'"),
        ({"fixed": {"b": 2}}, "outside what the model allows"),
        ({"fixed": {"xi": 0}}, "no parameter 'xi'"),
        ({"fixed": {"h": 0.1}, "priors": {"h": (0, 1)}}, "both fixed"),
        ({"fixed": TRUTH}, "nothing to fit"),
        ({"noise": 0.1}, "ph.Noise"),
    ],
)
def test_bad_models(obs, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.build_model(obs, **options)


def test_few_rows_warn(obs):
    with pytest.warns(ph.HapkeWarning, match=r"Fewer rows \(4\)"):
        ph.build_model(obs.isel(obs=slice(4)))
