"""The sections of the report on a spectrum."""

from collections.abc import Iterator

from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.spectrum.alone import fit_bands_alone
from pymc_hapke.kinds.spectrum.figures import draw_parameters, draw_residual_image, draw_spectra
from pymc_hapke.kinds.spectrum.summary import summarize_spectrum
from pymc_hapke.plots import html
from pymc_hapke.plots.errors import draw_gains
from pymc_hapke.plots.posterior import plot_chains


def spectrum_sections(idata: InferenceResult, command: str | None) -> Iterator[str]:
    """Yield the parts of the page."""
    summary = summarize_spectrum(idata)
    fitted, ranges = summary.fitted, summary.ranges()
    yield html.verdict_on(summary)
    yield html.tag("h2", "Parameters")
    figure = draw_parameters(fitted, fit_bands_alone(fitted))
    yield html.image(figure, "Each parameter against wavelength, beside bands fitted alone")
    yield html.table(
        ["parameter", *ranges.columns],
        ([name, role, *(f"{x:.3g}" for x in rest)] for name, role, *rest in ranges.itertuples()),
    )
    yield html.table(
        ["for all bands", "mean ± sd", "90 % interval"],
        ([name, *summary.formatted(name)[:2]] for name in summary.scalars),
    )
    yield html.tag("h2", "Data and fit")
    yield html.tag("p", summary.describe_best_fit())
    yield html.image(draw_spectra(fitted), "Data and fit in a few directions")
    yield html.image(draw_residual_image(fitted), "Residuals by wavelength and direction")
    if summary.gains is not None:
        yield html.image(draw_gains(summary.gains), "The gain of each group")
    yield html.tag("h2", "Convergence")
    yield html.tag("p", summary.describe_chains())
    if fitted.model.shared:
        yield html.image(plot_chains(idata), "The draws of each chain")
    yield from html.settings(command, fitted.model.settings(), idata.attrs)
