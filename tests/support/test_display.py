import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.support.display import Caution, Displayed
from tests.helpers import FIXTURES

MARKUP = "<i>a&b</i>\x1b"


class Labelled(Displayed):
    def shown(self):
        index = pd.Index([MARKUP], name=MARKUP)
        return [pd.DataFrame({MARKUP: [MARKUP]}, index), None, "", MARKUP, Caution(MARKUP)]


def test_text_stays_text_in_every_place():
    html, text = Labelled()._repr_html_(), str(Labelled())
    assert html.count(r"&lt;i&gt;a&amp;b&lt;/i&gt;\x1b") == 6
    assert text.count(r"<i>a&b</i>\x1b") == 6


@pytest.mark.parametrize("kind", ["2_fit", "2_batch", "2_spectrum", "3_joint_map"])
def test_each_summary_shows_tables_and_all_its_remarks(kind):
    summary = ph.summarize(ph.load_result(FIXTURES / f"format_{kind}.nc"))
    summary.warnings.append("Take care.")
    html = summary._repr_html_()
    assert "<table" in html
    assert html.count("Warning: ") == len(summary.warnings)
    assert all(remark in str(summary) for remark in summary.warnings + summary.notes)
