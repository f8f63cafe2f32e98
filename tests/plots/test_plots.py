from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("plot", [ph.plot_fit, ph.plot_residuals, ph.plot_phase_plane])
def test_takes_and_returns_labelled_axes(fitted, plot):
    _, ax = plt.subplots()
    assert plot(fitted, ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_data_drawn_are_the_data(obs, fitted):
    points = ph.plot_fit(fitted).containers[0].lines[0].get_xydata()
    np.testing.assert_allclose(points.T, [obs["phase"], obs["reflectance"]])


def test_grids(fitted, batch):
    assert (
        ph.plot_corner(fitted, TRUTH, var_names=["w", "theta"])[1, 1].get_xlabel().endswith("(°)")
    )
    assert ph.plot_chains(fitted).shape == ph.plot_spectra(batch).shape == (6,)
    assert ph.plot_maps(batch.expand_dims(y=2)).shape == (2, 6)
    assert ph.plot_geometry("64brdf").name == "polar"
    with pytest.raises(ph.InputError, match="axes of shape"):
        ph.plot_corner(fitted, ax=plt.gca())


def test_labels_are_never_mathematics(fitted):
    axes = ph.plot_posteriors({r"$\broken$": fitted, "_b": fitted}, var_names=["w"])
    axes[0].figure.canvas.draw()
    assert len(axes[0].get_legend().get_texts()) == 2


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_stands_alone_and_keeps_text_as_text(tmp_path, obs):
    name = "<script>alert('{x}')</script>"
    ph.write_report(ph.fit(obs.assign_attrs(sample=name), **QUIET), tmp_path / "a.html")
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert f"Hapke fit of {name}" in page.texts
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 6
    assert page.texts.index("The chains converged.") < page.texts.index("Parameters")
    assert "random_seed" in page.texts


def test_spectra_show_names_and_whole_values(batch):
    near_one = {f"w_{q}": 1 - 1e-7 * batch[f"w_{q}"] for q in ("q05", "q50", "q95")}
    axes = ph.plot_spectra(
        batch.assign(near_one).assign_coords(wavelength=["red", "green", "blue"])
    )
    axes[0].figure.canvas.draw()
    assert [label.get_text() for label in axes[-1].get_xticklabels()] == ["red", "green", "blue"]
    assert all(abs(float(label.get_text()) - 1) < 1e-6 for label in axes[0].get_yticklabels())
