"""One self-contained HTML page about a result."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from pymc_hapke.analysis.separability import SeparabilityResult, separability_test
from pymc_hapke.inference.posterior import NotForThisKind, Posterior
from pymc_hapke.inference.summary import FitSummary
from pymc_hapke.kinds.registry import AnyResult, posterior_of, surface_of
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.plots import html
from pymc_hapke.plots.posterior import draw_chains, draw_corner
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike

_SCREENED_VALUES = 5_000_000  # Draws times rows, which take some 50 ms.
_SLIGHT_EXCESS = 1.05  # Of chi² over its degrees of freedom.


def _verdict(summary: FitSummary, test: SeparabilityResult | None) -> str:
    rejected = test is not None and not test.homogeneous and test.chi2 > _SLIGHT_EXCESS * test.dof
    headline = summary.headline()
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


def _separability(posterior: Posterior) -> tuple[SeparabilityResult | None, list[str]]:
    """Give the test for one surface and its sentences, if the result is of that kind."""
    try:
        fitted = surface_of(posterior)
        # The test only starts its search from the draws, and passes over all rows for each.
        draws = _SCREENED_VALUES // (fitted.draws.shape[1] * len(fitted.rows))
        test = separability_test(posterior.result.isel(draw=slice(1 + draws)))
    except NotForThisKind:
        return None, []
    except InputError as refusal:
        return None, [f"Not tested. {refusal}"]
    return test, [test.verdict, *test.notes]


def _figure(draw: Callable[[], Any], description: str) -> list[str]:
    """Embed a figure, unless the kind has none such."""
    try:
        return [html.image(draw(), description)]
    except NotForThisKind:
        return []


def _parameters(posterior: Posterior) -> Iterator[str]:
    rows = []
    for label, (marginal, _) in posterior.labelled_marginals().items():
        meaning, unit = marginal.parameter.meaning, marginal.parameter.unit
        described = f"{meaning} ({unit})" if unit else meaning
        rows.append([label, described, *posterior.summary.formatted(label)])
    rows += [[name, "fixed", f"{value:g}"] for name, value in posterior.held.items()]
    yield html.tag("h2", "Parameters")
    estimates = ["mean ± sd", "90 % interval", "best fit", "bulk ESS", "tail ESS", "R-hat"]
    yield html.table(["parameter", "meaning", *estimates], rows)
    yield from _figure(lambda: draw_corner(posterior.marginals), "Corner plot of the posterior")


def _sections(posterior: Posterior, command: str | None) -> Iterator[str]:
    test, separability = _separability(posterior)
    yield _verdict(posterior.summary, test)
    with suppress(NotForThisKind):
        yield from _parameters(posterior)
    fit = _figure(posterior.draw_fit, "Data and fit") + _figure(
        posterior.draw_residuals, "Residuals"
    )
    if fit or not math.isnan(posterior.summary.chi2):
        yield html.tag("h2", "Data and fit")
        yield html.tag("p", posterior.summary.describe_best_fit())
        yield from fit
    yield from posterior.sections()
    if chains := _figure(lambda: draw_chains(posterior.marginals), "The draws of each chain"):
        yield html.tag("h2", "Convergence")
        yield from chains
    if separability:
        yield html.tag("h2", "Is it one surface?")
        yield from (html.tag("p", sentence) for sentence in separability)
    attrs = dict(posterior.result.attrs)
    if method := posterior.summary.method:  # The option `sampler` says only what was asked for.
        attrs["sampler that ran"] = method
    yield from html.settings(command, posterior.settings(), attrs)


def write_report(
    idata: AnyResult, path: PathLike, *, command: str | None = None, model: Any = None
) -> None:
    """Write a page with the verdict, parameters, figures, tests and settings of any kind of fit.

    It needs no network and holds no script. `command` is shown as the way to repeat the run, and
    `model` is as for `summarize`.
    """
    posterior = posterior_of(idata, model)
    law = "Hapke" if isinstance(posterior.law, Variant) else posterior.law
    title = f"{law} fit" if law else "Fit"
    if sample := posterior.result.attrs.get("sample"):
        title += f" of {sample}"
    html.write_page(path, title, _sections(posterior, command))
