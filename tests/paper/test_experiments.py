import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.paper import published, separability
from pymc_hapke.paper.cases import study_case
from pymc_hapke.paper.efficiency import thinned_principal_plane
from pymc_hapke.paper.toy_pairs import chi2_tables


def test_published_cells_average_to_the_published_global_values():
    overall = published.EFFICIENCY.groupby(["geometry", "opposition"])["E_paper"].mean()
    printed = [8.31, 8.79, 11.00, 10.91, 11.22, 11.37, 14.30, 14.21, 9.14, 9.26]
    np.testing.assert_allclose(overall, printed, atol=0.011)


def test_thinning_keeps_nadir_and_the_extremes():
    whole = {tuple(row) for row in ph.Geometry.named("23pplane").angles.T}
    for n in (23, 13, 9, 7, 5, 3):
        kept = {tuple(row) for row in thinned_principal_plane(n).angles.T}
        assert len(kept) == n
        assert {(75, 0, 0), (75, 82.5, 0), (75, 82.5, 180)} <= kept <= whole


def test_study_cases_differ_in_one_parameter_and_stay_off_the_excluded_corner():
    for index in range(50):
        _, first, second = study_case(0, index, "c", 0.1)
        assert [name for name in first if first[name] != second[name]] == ["c"]
        assert not any(s["b"] > 0.5 and s["c"] > 0.5 for s in (first, second))


def test_toy_pairs_match_the_paper():
    table = chi2_tables(0, 20).query("experiment == 'random geometry' and data == 'mixed'")
    np.testing.assert_allclose(table["chi2"], [183, 3522, 109], rtol=0.1)


@pytest.mark.thorough
def test_the_study_goes_on_from_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(separability, "_BLOCK", 10)
    monkeypatch.setattr(separability.toy_pairs, "write_figures", lambda *arguments: None)
    options = {"quick": True, "progressbar": False}
    whole = ph.reproduce_separability(tmp_path, **options)["cases"]
    lost, kept, *_ = (tmp_path / "cases").iterdir()
    lost.unlink()
    stamp = kept.stat().st_mtime_ns
    pd.testing.assert_frame_equal(ph.reproduce_separability(tmp_path, **options)["cases"], whole)
    assert kept.stat().st_mtime_ns == stamp
    with pytest.raises(ph.InputError, match="seed 0"):
        ph.reproduce_separability(tmp_path, random_seed=1, **options)
