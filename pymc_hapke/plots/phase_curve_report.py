"""The sections of the report on phase curves."""

from collections.abc import Iterator

from pymc_hapke.analysis.phase_curves import hg_fits
from pymc_hapke.analysis.summary import summarize
from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.curve.figures import plot_curve_residuals, plot_phase_curve
from pymc_hapke.kinds.curve.fitted import fitted_curves
from pymc_hapke.plots import html
from pymc_hapke.plots.posterior import plot_chains, plot_corner


def curve_sections(idata: InferenceResult, command: str | None) -> Iterator[str]:
    """Yield the parts of the page."""
    fits, summary = fitted_curves(idata), summarize(idata)
    specification = fits[0].model.specification
    yield html.verdict_on(summary)
    yield html.tag("h2", "Data and fit")
    yield html.tag("p", summary.describe_best_fit())
    yield html.image(plot_phase_curve(idata), "Magnitude against phase angle")
    yield html.image(plot_curve_residuals(idata), "Residuals against phase angle")
    yield html.tag("h2", "Parameters")
    entries = (entry for fit in fits for entry in fit.parameters.values())
    yield html.table(
        ["", "meaning", "mean ± sd", "90 % interval", "best fit", "bulk ESS", "tail ESS", "R-hat"],
        (
            [name, p.meaning + f" ({p.unit})" * bool(p.unit), *summary.formatted(name)]
            for name, p in zip(summary.parameters.index, entries, strict=True)
        ),
    )
    if len(fits) == 1:
        yield html.image(plot_corner(idata), "Corner plot of the posterior")
        yield html.image(plot_chains(idata), "The draws of each chain")
    yield html.tag("h2", "The H, G system")
    rows = ([name, *(f"{x:.3f}" for x in row)] for name, *row in hg_fits(idata).itertuples())
    yield html.table(["curve", "H", "G", "rms (mag)"], rows)
    yield from html.settings(command, specification.settings(), idata.attrs)
