"""The efficiency distance E (Eq. 10 and 11)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.compat import InferenceResult
from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw
from pymc_hapke.kinds.own.matching import free_draws
from pymc_hapke.kinds.registry import posterior_of
from pymc_hapke.models.specification import agreed_law
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.parameters import Parameter
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.samplers.compiled.diagnostics import effective_size
from pymc_hapke.support.errors import InputError, check_fractions, warn

WINDOW = 0.01  # The paper's: ±1 % of a parameter's range.


def within_window(
    draws: Mapping[str, np.ndarray],
    truth: Mapping[str, float],
    parameters: Sequence[Parameter],
    window: float = WINDOW,
) -> np.ndarray:
    """Tell, for each parameter and draw, whether it lies near the truth."""
    return np.array(
        [np.abs(draws[p.name] - truth[p.name]) <= window * np.ptp(p.prior) for p in parameters]
    )


def distances(inside: np.ndarray, parameters: Sequence[Parameter]) -> xr.Dataset:
    """Give D and E, with standard errors, from indicators of shape (parameter, chain, draw)."""

    def standard_error(series: np.ndarray) -> float:
        return float(series.std() / math.sqrt(effective_size(series)))

    shares = inside.mean(axis=(1, 2))
    # By the delta method, -ln(share) varies as the mean of indicator / share does.
    scaled = [hits / share if share else None for hits, share in zip(inside, shares, strict=True)]
    errors = [math.nan if series is None else standard_error(series) for series in scaled]
    with np.errstate(divide="ignore"):
        distance = 0.0 - np.log(shares)
    total_error = standard_error(np.sum(scaled, axis=0)) if shares.all() else math.nan  # type: ignore[arg-type]
    return distance_table(distance, np.array(errors), total_error, parameters)


def distance_table(
    distance: np.ndarray, errors: np.ndarray, total_error: float, parameters: Sequence[Parameter]
) -> xr.Dataset:
    """Label each parameter's D and its standard error, and their sum E with its own."""
    return xr.Dataset(
        {
            "E": distance.sum(),
            "E_se": total_error,
            "D": ("parameter", distance),
            "D_se": ("parameter", errors),
        },
        {"parameter": [parameter.name for parameter in parameters]},
    )


def _surface_of(result: InferenceResult, model: Any) -> tuple[ReflectanceLaw, xr.Dataset]:
    """Give the law in a model, and the draws of those of its parameters that are sampled."""
    read = posterior_of(result, model)
    posterior, own = read.draws, read.own
    if own is None:
        return read.specification.law, posterior
    law, surfaces = own.surface_draws(free_draws(result, own))
    columns = surfaces.T.reshape(len(law.names), *(posterior.sizes[dim] for dim in SAMPLE_DIMS))
    return law, by_draw(dict(zip(law.names, columns, strict=True))).drop_vars(
        [name for name, column in zip(law.names, columns, strict=True) if not np.ptp(column)]
    )


def efficiency(
    idata: InferenceResult,
    truth: Mapping[str, float],
    *,
    window: float = WINDOW,
    variant: Variant | None = None,
    model: Any = None,
    law: LawOption = None,
) -> xr.Dataset:
    """Measure how tightly a posterior holds the true surface. Smaller is better.

    D is minus the log of the share of draws near a parameter's true value, and E is the sum of D
    over w, the phase function's parameters and theta. A flat posterior has E = 15.6. Another law
    names its own parameters for the sum.

    Parameters
    ----------
    idata
        Any ArviZ result whose posterior has those parameters.
    truth
        Their true values.
    window
        What is near, as a fraction of the parameter's default range on either side.
    variant, law
        By default the one that the result records, or else the paper's.
    model
        Your own `pm.Model` of one surface. The law and the parameters are then those that it
        hands to `reflectance`, whatever it calls them.

    Returns
    -------
    xarray.Dataset
        `E` and `D` by parameter, with Monte Carlo standard errors `E_se` and `D_se`. Where no
        draw is near the truth they are infinite, with a warning.
    """
    check_fractions(window=window)
    read = posterior_of(idata)
    posterior, fitted_with = read.draws, None
    if model is not None:
        fitted_with, posterior = _surface_of(idata, model)
    elif variant is None:
        fitted_with = read.law
    law = agreed_law(fitted_with, law, variant)
    law.check_names(truth)
    if not (scored := [parameter for parameter in law.parameters if parameter.scored]):
        raise InputError(f"The law {law} names no parameter for E; give ph.Law a scored=.")
    sampled = [parameter for parameter in scored if parameter.name in posterior]
    if (
        not sampled
        or any({*posterior[p.name].dims} != {*SAMPLE_DIMS} for p in sampled)
        or posterior.sizes["draw"] < 4
    ):
        names = ", ".join(parameter.name for parameter in scored)
        raise InputError(
            f"E needs chains of at least 4 scalar draws of {names}; if your model "
            "calls them otherwise, give model=."
        )
    for parameter in sampled:
        if parameter.name not in truth:
            raise InputError(f"The truth lacks {parameter.name}; give its value.")
    truth = {p.name: float(p.check(truth[p.name], "true value")) for p in sampled}
    if absent := [parameter.name for parameter in scored if parameter not in sampled]:
        warn(f"E leaves out {', '.join(absent)}, not sampled here; it is lower than a full E.")

    draws = {p.name: posterior[p.name].transpose(*SAMPLE_DIMS).values for p in sampled}
    result = distances(within_window(draws, truth, sampled, window), sampled)
    if empty := result["parameter"].values[np.isinf(result["D"].values)].tolist():
        warn(
            f"No draw of {', '.join(empty)} lies near the truth, so E is infinite. Either the "
            "posterior excludes the truth, or it takes more draws to see its small share."
        )
    return result
