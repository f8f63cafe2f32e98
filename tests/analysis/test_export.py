import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import QUIET, unwarned


@pytest.mark.filterwarnings("ignore::ImportWarning", "ignore:::pvl")
@pytest.mark.parametrize("form", ["hg2", "hg2-signed", "hg1", "legendre"])
@pytest.mark.thorough
def test_isis_would_compute_our_best_fit(obs, form):
    pvl = pytest.importorskip("pvl")
    with unwarned():
        result = ph.fit(obs, variant=ph.Variant(1981, form), draws=200, target_ess=0, **QUIET)
    keys = pvl.loads(ph.export_isis(result))["PhotometricModel"]["Algorithm"]
    # ISIS's two models, by the definitions in its source.
    surface = {"w": keys["Wh"], "theta": keys["Theta"], "B0": keys["B0"], "h": keys["Hh"]}
    if keys["Name"] == "HapkeLeg":
        variant, phase = ph.Variant(1981, "legendre"), {"b": keys["Bh"], "c": keys["Ch"]}
    else:
        backward = keys["Hg2"] if keys["Hg1"] >= 0 else 1 - keys["Hg2"]
        variant, phase = ph.Variant(1981), {"b": abs(keys["Hg1"]), "c": backward}
    computed = ph.reflectance(ph.geometry_of(obs), variant=variant, **surface, **phase)
    assert_allclose(computed, ph.summarize(result).best_fit.model, rtol=1e-9)


def test_isis_limits(obs, fitted):
    with pytest.warns(ph.HapkeWarning, match=r"1981 H function.*\d%"):
        ph.export_isis(fitted)
    with unwarned():
        result = ph.fit(
            obs, variant=ph.Variant(coherent_backscatter=True), draws=100, target_ess=0, **QUIET
        )
    with pytest.raises(ph.InputError, match="cannot express"):
        ph.export_isis(result)


def test_exported_text_is_no_formula(tmp_path, batch):
    labelled = batch.assign_coords(site=("wavelength", ["@a", "-b", "c"])).assign_attrs(
        sample="=1+1"
    )
    ph.export_table(labelled, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert (table["sample"][0], table["site"].tolist()) == ("'=1+1", ["'@a", "'-b", "c"])
    assert_allclose(table["w_mean"], batch["w_mean"])
