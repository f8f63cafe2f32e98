"""The figures that users ask of a result. Each takes and returns axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from pymc_hapke.analysis.cross_validation import LEVEL, CrossValidation
from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.batch import figures as batch_figures
from pymc_hapke.kinds.batch.posterior import BatchPosterior
from pymc_hapke.kinds.classes.fit import ClassFit
from pymc_hapke.kinds.classes.posterior import ClassPosterior
from pymc_hapke.kinds.curve.posterior import CurvePosterior
from pymc_hapke.kinds.registry import AnyResult, posterior_of, surface_of
from pymc_hapke.kinds.surface import figures as surface_figures
from pymc_hapke.kinds.surface.posterior import SurfacePosterior
from pymc_hapke.plots.density import MOST_MARKERS, draw_density, evenly_spaced
from pymc_hapke.plots.errors import draw_gains, name_ticks
from pymc_hapke.plots.posterior import draw_chains, draw_corner, draw_overlaid
from pymc_hapke.plots.style import BLUE, GREY, RED, panels
from pymc_hapke.support.errors import InputError

_MOST_COVERAGES = 20  # More would run into each other.
_FARTHEST = 6.0  # In sigmas. Beyond it a quantile has no digits left.


def plot_corner(
    idata: InferenceResult,
    truth: Mapping[str, float] | None = None,
    *,
    var_names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Plot each parameter's histogram and each pair's, with `truth` marked.

    Takes and returns a square array of axes, a row and a column for each parameter.
    """
    return draw_corner(posterior_of(idata).marginals, truth, var_names, ax)


def plot_chains(
    idata: InferenceResult, *, var_names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Plot each chain's draws in turn. Converged chains overlap and show no trend.

    Takes and returns one axes for each parameter.
    """
    return draw_chains(posterior_of(idata).marginals, var_names, ax)


def plot_posteriors(
    fits: Mapping[Any, InferenceResult], *, var_names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Overlay the marginals of several fits, such as samplers or regions, labelled by their keys.

    Takes and returns one axes for each parameter.
    """
    if not fits:
        raise InputError("There is nothing to plot; give at least one fit.")
    marginals = {label: posterior_of(result).marginals for label, result in fits.items()}
    return draw_overlaid(marginals, var_names, ax)


def plot_phase_plane(
    idata: InferenceResult, truth: Mapping[str, float] | None = None, *, ax: Any = None
) -> Any:
    """Plot the posterior in the b-c plane, with the hockey stick of natural surfaces."""
    return surface_figures.draw_phase_plane(surface_of(idata), truth, ax)


def plot_fit(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the data with their sigma, and the best fit, against the phase angle.

    More than 5,000 rows are drawn as a density, with the quantiles of the data and of the fit.
    A spectrum is drawn against wavelength in a few directions, and a phase curve in magnitudes.
    """
    return posterior_of(idata).draw_fit(ax)


def plot_residuals(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot data minus best fit, in sigmas, and ring the outliers, or the worst 100 of them.

    More than 5,000 rows are drawn as a density, and a spectrum's as an image, in per cent.
    """
    return posterior_of(idata).draw_residuals(ax)


def plot_gains(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot each group's gain, with its standard deviation."""
    if (gains := posterior_of(idata).summary.gains) is None:
        raise InputError("This fit has no gains; fit with gain= (--gain).")
    return draw_gains(gains, ax)


def plot_noise(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the inferred noise of up to 1,000 rows, beside the size of their residuals.

    Takes and returns three axes: by group or phase angle, by brightness and by zenith angle.
    """
    posterior = posterior_of(idata, needed=SurfacePosterior)
    if (typical := posterior.fitted.median_sizes.get("noise")) is None:
        raise InputError('This fit has stated sigmas; fit with noise="infer" (--noise infer).')
    levels = posterior.noise_levels
    levels = np.full(len(posterior.fitted.rows), typical) if levels is None else levels
    return surface_figures.draw_noise(posterior.residuals, levels, ax)


def plot_misfit(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot the law's misfit over up to 1,000 measured directions, in per cent of the best fit.

    Takes and returns two axes. The first has the misfit against the phase angle. The second has
    it over the two zenith angles, with the emergence negative on the source's side.
    """
    posterior = posterior_of(idata, needed=SurfacePosterior)
    if posterior.fits_with_misfit().item() is None:
        raise InputError("This fit has no misfit; fit with misfit=True (--misfit).")
    return surface_figures.draw_misfit(posterior.residuals, ax)


def plot_spectra(batch: AnyResult, *, ax: Any = None, beside: xr.Dataset | None = None) -> Any:
    """Plot each parameter's median and 90 % interval along the bands of a batch or a joint fit.

    A batch's bands that did not converge are marked. With a result of `fit_spectrum`, `beside`
    takes a batch of the same bands to draw behind it. Takes and returns one axes a parameter.
    """
    return posterior_of(batch).draw_spectra(ax, beside)


def plot_maps(batch: xr.Dataset, *, ax: Any = None) -> Any:
    """Map each parameter's mean and standard deviation over a batch's two dimensions.

    Pixels that failed or did not converge are blank. Takes and returns axes of shape
    (2, parameters).
    """
    return batch_figures.draw_maps(posterior_of(batch, needed=BatchPosterior).result, ax)


def plot_phase_curve(idata: InferenceResult, *, ax: Any = None) -> Any:
    """Plot magnitude against phase angle: the data, the posterior's band, and the H, G fit.

    The error bars include any inferred scatter. Takes and returns one axes for each curve.
    """
    return posterior_of(idata, needed=CurvePosterior).draw_fit(ax)


def plot_classes(classes: ClassFit, *, ax: Any = None) -> Any:
    """Plot the normalised reflectance of each row, by its most probable class.

    A marker is hollow where that class has less than 90 % of the row's membership. Of many
    rows, 5,000 are drawn.
    """
    return posterior_of(classes, needed=ClassPosterior).draw_fit(ax)


def plot_cross_validation(validation: CrossValidation, *, ax: Any = None) -> Any:
    """Plot how far each left-out row lies from its prediction, part by part.

    Each part's rows run by rising phase angle. About 90 % of them should lie in the marked band.
    """
    rows, parts = validation.rows, validation.parts
    ax = panels(ax, size=(7.5, 4.0))
    limit = ndtri(0.5 + LEVEL / 2)
    distances = ndtri(rows["quantile"].values.clip(0, 1)).clip(-_FARTHEST, _FARTHEST)
    positions = parts.index.get_indexer(pd.Index(rows["part"].values))
    ranks = pd.Series(rows["phase"].values).groupby(positions).rank(method="first").to_numpy()
    places = positions - 0.4 + 0.8 * ranks / (parts["rows"].to_numpy()[positions] + 1)
    if len(places) <= MOST_MARKERS:
        ax.axhspan(-limit, limit, color=GREY, alpha=0.15, linewidth=0)
        colors = np.where(np.abs(distances) < limit, BLUE, RED)
        ax.scatter(places, distances, 12 if len(places) < 1000 else 2, colors)
    else:
        spans = (-0.5, len(parts) - 0.5), (-1.02 * _FARTHEST, 1.02 * _FARTHEST)
        ax.figure.colorbar(draw_density(ax, places, distances, spans), ax=ax, label="rows")
        ax.hlines([-limit, limit], *spans[0], color=RED, linewidth=0.8)
    above = {"transform": ax.get_xaxis_transform(), "ha": "center", "fontsize": "x-small"}
    for position in range(len(parts))[evenly_spaced(len(parts), _MOST_COVERAGES)]:
        ax.text(position, 1.01, f"{100 * parts['coverage'].iloc[position]:.0f} %", **above)
    name_ticks(ax, parts.index)
    ax.set(xlabel="part left out, with its coverage above", ylabel="(data − prediction) / its sd")
    return ax
