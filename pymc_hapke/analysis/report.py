"""One self-contained HTML page about a result."""

import math
from collections.abc import Iterator

import xarray as xr

from pymc_hapke.analysis.prediction import AnyResult
from pymc_hapke.analysis.separability import SeparabilityResult, separability_test
from pymc_hapke.analysis.summary import summarize
from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import specification_of
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.batch.layout import batch_specification
from pymc_hapke.kinds.batch.posterior import batch_sections
from pymc_hapke.kinds.curve.fitted import is_phase_curve_result
from pymc_hapke.kinds.spectrum.fitted import is_spectral
from pymc_hapke.kinds.surface.figures import draw_fit, draw_residuals, plot_geometry
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.plots import html
from pymc_hapke.plots.errors import draw_gains, draw_misfit
from pymc_hapke.plots.phase_curve_report import curve_sections
from pymc_hapke.plots.posterior import plot_chains, plot_corner, plot_phase_plane
from pymc_hapke.plots.spectrum_report import spectrum_sections
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.text import p_statement

_SCREENED_VALUES = 5_000_000
_SLIGHT_EXCESS = 1.05  # Of chi² over its degrees of freedom.


def _verdict(summary: FitSummary, test: SeparabilityResult | None) -> str:
    rejected = test is not None and not test.homogeneous and test.chi2 > _SLIGHT_EXCESS * test.dof
    headline = html.headline_of(summary)
    if rejected and summary.converged:
        headline = "The chains converged, but the fit does not explain the data."
    findings = [test.verdict, *test.notes] if test else []
    if test and not test.homogeneous and not rejected:
        excess = 100 * (math.sqrt(test.chi2 / test.dof) - 1)
        findings = [
            f"With so many rows, sigmas just {excess:.2g} % too small fail the test for one "
            "surface, and these data fail it by no more."
        ]
    remarks = [*summary.warnings, *findings, *summary.notes]
    return html.verdict(headline, remarks, doubtful=bool(summary.warnings) or rejected)


def _errors(summary: FitSummary) -> Iterator[str]:
    yield html.tag("h2", "Are the errors independent?")
    for kind, p_value in summary.structure.items():
        if not math.isnan(p_value):
            yield html.tag(
                "p", f"Test for a pattern in the residuals by {kind}: {p_statement(p_value)}."
            )
    if all(map(math.isnan, summary.structure.values())):
        yield html.tag(
            "p", "Not tested: the rows are too few, or the model allows for their patterns."
        )
    if summary.gains is not None:
        count = len(summary.gains)
        own = f"Each of the {count:,} groups has a gain of its own."
        yield html.tag(
            "p", own if count > 1 else "All rows share one gain: the absolute calibration."
        )
        yield html.image(draw_gains(summary.gains), "The gain of each group")
    if summary.best_fit and summary.misfit_lengths is not None:
        yield html.tag("p", summary.describe_misfit())
        yield html.image(draw_misfit(summary.best_fit), "The misfit over the directions")


def _sections(idata: InferenceResult, command: str | None) -> Iterator[str]:
    fitted, summary = Fitted.of(idata), summarize(idata)
    assert summary.best_fit is not None  # `Fitted.of` has refused the results that lack one.
    table = summary.parameters
    specification = fitted.specification
    try:
        # The test only starts its search from the draws, and passes over all rows for each.
        draws = _SCREENED_VALUES // (fitted.draws.shape[1] * len(fitted.rows))
        test = separability_test(idata.isel(draw=slice(1 + draws)))
        yield _verdict(summary, test)
        separability = [test.verdict, *test.notes]
    except InputError as refusal:
        yield _verdict(summary, None)
        separability = [f"Not tested. {refusal}"]

    yield html.tag("h2", "Parameters")
    yield html.table(
        ["parameter", "meaning", "mean ± sd", "90 % interval", "best fit"],
        [
            *(
                [
                    name,
                    f"{p.meaning}{f' ({p.unit})' if p.unit else ''}",
                    *summary.formatted(name)[:3],
                ]
                for name, p in specification.parameters.items()
            ),
            *(
                [name, "stated", f"{x:g}", "", ""]
                for name, x in specification.errors.stated_sizes.items()
            ),
            *([name, "fixed", f"{value:g}", "", ""] for name, value in specification.fixed.items()),
        ],
    )
    yield html.image(plot_corner(idata), "Corner plot of the posterior")
    yield html.tag("h2", "Data and fit")
    yield html.tag("p", summary.describe_best_fit())
    yield html.image(draw_fit(summary.best_fit), "Data and best fit against phase angle")
    yield html.image(draw_residuals(summary.best_fit), "Residuals against phase angle")
    yield from _errors(summary)
    yield html.tag("h2", "Directions")
    yield html.image(plot_geometry(Geometry(*fitted.rows.angles)), "Polar plot of the directions")
    if isinstance(specification.law, Variant) and {"b", "c"} <= specification.bounds.keys():
        yield html.tag("h2", "Phase function")
        yield html.image(plot_phase_plane(idata), "Posterior in the b-c plane")
    yield html.tag("h2", "Convergence")
    yield html.table(
        ["parameter", "bulk ESS", "tail ESS", "R-hat"],
        ([name, *summary.formatted(name)[3:]] for name in table.index),
    )
    yield html.image(plot_chains(idata), "The draws of each chain")
    yield html.tag("h2", "Is it one surface?")
    yield from (html.tag("p", sentence) for sentence in separability)
    yield from html.settings(command, specification.settings(), idata.attrs)


def _sections_of(result: AnyResult, command: str | None) -> Iterator[str]:
    if isinstance(result, xr.Dataset):
        return batch_sections(result, command)
    if is_spectral(result):
        return spectrum_sections(result, command)
    if is_phase_curve_result(result):
        return curve_sections(result, command)
    return _sections(result, command)


def write_report(idata: AnyResult, path: PathLike, *, command: str | None = None) -> None:
    """Write a page with the verdict, parameters, figures, tests and settings of any kind of fit.

    It needs no network and holds no script. `command` is shown as the way to repeat the run.
    """
    if isinstance(idata, xr.Dataset):
        law = batch_specification(idata).law
    else:
        law = specification_of(idata).law
    title = "Hapke fit" if isinstance(law, Variant) else f"{law} fit"
    if sample := idata.attrs.get("sample"):
        title += f" of {sample}"
    html.write_page(path, title, _sections_of(idata, command))
