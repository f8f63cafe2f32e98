from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH, unwarned
from tests.synthetic_fits import BRIEF, SURFACE, gaussian_result, many_rows, with_gains, with_misfit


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


@pytest.mark.thorough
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


def report_of(result, tmp_path):
    ph.write_report(result, tmp_path / "a.html")
    return Page((tmp_path / "a.html").read_text(encoding="utf-8"))


def test_the_verdict_says_when_error_bars_are_too_narrow(tmp_path):
    with unwarned():
        page = report_of(ph.fit(with_gains()[0], noise="infer", **BRIEF), tmp_path)
    assert "The chains converged, but the error bars are too narrow." in page.texts
    assert any("--gain infer" in text for text in page.texts)


def test_the_gains_drawn_are_the_summarys():
    _, result = with_gains()
    ax = ph.plot_gains(result)
    drawn = ax.containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn.astype(float), ph.summarize(result).gains["mean"])
    assert [label.get_text() for label in ax.get_xticklabels()] == list("uvwxyz")


def test_the_misfit_drawn_is_the_real_surface_over_the_best_fit():
    obs, result = with_misfit()
    real = ph.reflectance(ph.geometry_of(obs), **SURFACE) * (1 + obs["true_misfit"].values)
    expected = 100 * (real / ph.summarize(result).best_fit.model - 1)
    drawn = ph.plot_misfit(result)[0].collections[-1].get_offsets()[:, 1]
    assert np.std(drawn - expected) < 0.5 < np.std(expected) / 2


@pytest.mark.parametrize(
    ("plot", "flag"), [(ph.plot_gains, "--gain"), (ph.plot_misfit, "--misfit")]
)
def test_errors_that_were_not_fitted_cannot_be_drawn(fitted, plot, flag):
    with pytest.raises(ph.InputError, match=flag):
        plot(fitted)


@pytest.mark.parametrize(
    "plot",
    [
        lambda obs: ph.plot_fit(gaussian_result(obs)),
        lambda obs: ph.plot_residuals(gaussian_result(obs)),
        lambda obs: ph.plot_geometry(ph.geometry_of(obs)),
    ],
    ids=["fit", "residuals", "geometry"],
)
def test_many_rows_are_counted_and_not_marked(plot):
    ax = plot(many_rows(20_000))
    mesh, *others = ax.collections
    assert 19_980 <= mesh.get_array().sum() <= 20_000
    assert sum(len(dots.get_offsets()) for dots in others) < 100
    assert sum(len(line.get_xdata()) for line in ax.lines) < 500


@pytest.mark.thorough
def test_the_report_of_many_rows_and_groups(tmp_path):
    obs = many_rows(50_000, groups=1000, gain=0.03)
    obs["sigma"] *= 0.985
    page = report_of(gaussian_result(obs, gain=0.03), tmp_path)
    assert "The chains converged." in page.texts
    assert any(text.startswith("With so many rows, sigmas just 1.") for text in page.texts)
    assert len(page.links) == 7
    assert len(page.texts) < 200
