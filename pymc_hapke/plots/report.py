"""One self-contained HTML page about a fit."""

import base64
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt

from pymc_hapke.analysis.separability import SeparabilityResult, separability_test
from pymc_hapke.compat import InferenceResult
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.plots.errors import draw_gains, draw_misfit
from pymc_hapke.plots.measurements import draw_fit, draw_residuals, plot_geometry
from pymc_hapke.plots.posterior import plot_chains, plot_corner, plot_phase_plane
from pymc_hapke.plots.style import figure_of
from pymc_hapke.results.fitted import Fitted
from pymc_hapke.results.summary import FitSummary, summarize
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike, write_text
from pymc_hapke.support.text import p_statement, printable

_SCREENED_VALUES = 5_000_000
_SLIGHT_EXCESS = 1.05  # Of chi² over its degrees of freedom.
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h2 {{ border-bottom: 1px solid #ccc; margin-top: 2rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #eee }}
img {{ max-width: 100%; vertical-align: middle }}
pre {{ background: #f4f4f4; padding: .6rem; white-space: pre-wrap }}
.verdict {{ border-left: .4rem solid #0072B2; background: #eef6fb; padding: .3rem 1rem }}
.doubt {{ border-color: #D55E00; background: #fdf2ea }}
</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


def _tag(name: str, text: object) -> str:
    """Wrap text, which all passes through here and so stays text."""
    return f"<{name}>{escape(printable(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [[_tag("th", x) for x in header], *([_tag("td", x) for x in row] for row in rows)]
    return f"<table>{''.join('<tr>' + ''.join(line) + '</tr>' for line in lines)}</table>"


def _image(ax: Any, description: str) -> str:
    figure, buffer = figure_of(ax), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{description}" width="{round(76 * figure.get_figwidth())}" src="{source}">'


def _verdict(summary: FitSummary, test: SeparabilityResult | None) -> str:
    rejected = test is not None and not test.homogeneous and test.chi2 > _SLIGHT_EXCESS * test.dof
    if not summary.converged:
        headline = "Do not use these numbers: the chains did not converge."
    elif rejected:
        headline = "The chains converged, but the fit does not explain the data."
    elif summary.too_narrow:
        headline = "The chains converged, but the error bars are too narrow."
    elif summary.warnings:
        headline = "The chains converged, but take care with the error bars."
    else:
        headline = "The chains converged."
    findings = [test.verdict, *test.notes] if test else []
    if test and not test.homogeneous and not rejected:
        excess = 100 * (math.sqrt(test.chi2 / test.dof) - 1)
        findings = [
            f"With so many rows, sigmas just {excess:.2g} % too small fail the test for one "
            "surface, and these data fail it by no more."
        ]
    remarks = [*summary.warnings, *findings, *summary.notes]
    doubtful = summary.warnings or rejected
    return (
        f'<div class="verdict{" doubt" if doubtful else ""}"><p>{_tag("strong", headline)}</p>'
        f"<ul>{''.join(_tag('li', remark) for remark in remarks)}</ul></div>"
    )


def _errors(summary: FitSummary) -> Iterator[str]:
    yield _tag("h2", "Are the errors independent?")
    for kind, p_value in summary.structure.items():
        if not math.isnan(p_value):
            yield _tag(
                "p", f"Test for a pattern in the residuals by {kind}: {p_statement(p_value)}."
            )
    if all(map(math.isnan, summary.structure.values())):
        yield _tag("p", "Not tested: the rows are too few, or the model allows for their patterns.")
    if summary.gains is not None:
        count = len(summary.gains)
        own = f"Each of the {count:,} groups has a gain of its own."
        yield _tag("p", own if count > 1 else "All rows share one gain: the absolute calibration.")
        yield _image(draw_gains(summary.gains), "The gain of each group")
    if summary.best_fit and summary.misfit_lengths is not None:
        yield _tag("p", summary.describe_misfit())
        yield _image(draw_misfit(summary.best_fit), "The misfit over the directions")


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

    yield _tag("h2", "Parameters")
    yield _table(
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
    yield _image(plot_corner(idata), "Corner plot of the posterior")
    yield _tag("h2", "Data and fit")
    yield _tag("p", summary.describe_best_fit())
    yield _image(draw_fit(summary.best_fit), "Data and best fit against phase angle")
    yield _image(draw_residuals(summary.best_fit), "Residuals against phase angle")
    yield from _errors(summary)
    yield _tag("h2", "Directions")
    yield _image(plot_geometry(Geometry(*fitted.rows.angles)), "Polar plot of the directions")
    if {"b", "c"} <= specification.bounds.keys():
        yield _tag("h2", "Phase function")
        yield _image(plot_phase_plane(idata), "Posterior in the b-c plane")
    yield _tag("h2", "Convergence")
    yield _table(
        ["parameter", "bulk ESS", "tail ESS", "R-hat"],
        ([name, *summary.formatted(name)[3:]] for name in table.index),
    )
    yield _image(plot_chains(idata), "The draws of each chain")
    yield _tag("h2", "Is it one surface?")
    yield from (_tag("p", sentence) for sentence in separability)
    yield _tag("h2", "Settings")
    if command:
        yield _tag("pre", command)
    attrs = dict(idata.attrs)
    settings = specification.settings() | json.loads(attrs.pop("settings", "{}"))
    shown = {
        name: json.dumps(value) for name, value in settings.items() if value is not None
    } | attrs
    yield _table(["setting", "value"], shown.items())


def write_report(idata: InferenceResult, path: PathLike, *, command: str | None = None) -> None:
    """Write a page with the verdict, parameters, figures, tests and settings of a fit.

    It needs no network and holds no script. `command` is shown as the way to repeat the run.
    """
    sample = idata.attrs.get("sample") if hasattr(idata, "attrs") else None
    title = escape(printable(f"Hapke fit of {sample}" if sample else "Hapke fit"))
    with plt.ioff():
        body = "\n".join(_sections(idata, command))
    write_text(path, _PAGE.format(title=title, body=body))
