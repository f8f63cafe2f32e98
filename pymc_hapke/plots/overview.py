"""The figure of `pymc-hapke fit --plot`."""

from typing import Any

import matplotlib.pyplot as plt
import xarray as xr

from pymc_hapke.analysis.prediction import AnyResult
from pymc_hapke.inference.groups import specification_of
from pymc_hapke.kinds.batch.figures import plot_maps, plot_spectra
from pymc_hapke.kinds.spectrum.alone import fit_bands_alone
from pymc_hapke.kinds.spectrum.figures import draw_parameters
from pymc_hapke.kinds.spectrum.fitted import FittedSpectrum, is_spectral
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.figures import draw_fit, draw_residuals
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.plots.posterior import plot_corner


def plot_overview(idata: AnyResult) -> Any:
    """Draw spectra or maps, or a surface's corner plot beside its data and residuals."""
    if isinstance(idata, xr.Dataset):
        return plot_spectra(idata) if idata["status"].ndim == 1 else plot_maps(idata)
    if is_spectral(idata):
        fitted = FittedSpectrum.of(idata)
        return draw_parameters(fitted, fit_bands_alone(fitted))
    count = len(specification_of(idata).bounds)
    figure = plt.figure(figsize=(14.5, 8.5), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    plot_corner(idata, ax=grid[0].subgridspec(count, count).subplots(squeeze=False))
    side = grid[1].subgridspec(2, 1)
    upper, lower = figure.add_subplot(side[0]), figure.add_subplot(side[1])
    best = BestFit.of(Fitted.of(idata))
    draw_fit(best, upper)
    return draw_residuals(best, lower)
