"""The warnings of a batch, each given once for all its fits."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from pymc_hapke.data.observations import SIGMA_REMEDY
from pymc_hapke.inference.patterns import BY_DIRECTION, BY_GROUP, DIRECTION_LEVEL, GROUP_LEVEL
from pymc_hapke.inference.residuals import Remedies
from pymc_hapke.kinds.batch.layout import Status, as_rows
from pymc_hapke.kinds.batch.pixels import usable
from pymc_hapke.kinds.batch.tiles import Batch
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.errors import warn

_CHECKED_FITS = 15  # Enough to tell what holds in most fits.
_POOR_FIT, _FEW = 1e-4, 0.01  # A p-value, and a share of the fits that is far above it.
_BY_CHANCE = 0.005  # With which a sound batch is warned of a pattern.
_REMEDIES = {
    Status.NOT_CONVERGED: "did not converge; raise max_effort (--max-effort)",
    Status.FEW_DIRECTIONS: "have fewer directions than free parameters",
    Status.NO_DATA: "have no usable direction",
    Status.BAD_VALUES: (
        "have an infinite value, values far below zero (see --fill-value) or a sigma that is not "
        f"positive; {SIGMA_REMEDY}"
    ),
    Status.FAILED: "could not be sampled",
    Status.PENDING: "are not reached yet; repeat the call to go on",
}


class Wording(NamedTuple):
    """How a kind of batch speaks of its fits."""

    statuses: Mapping[Status, str] = _REMEDIES
    remedies: Remedies = Remedies()
    model: str = "One surface"
    group: str = "group"
    direction: str = "direction"


OF_SURFACES = Wording()


def warn_of_signed_angles(obs: xr.Dataset) -> None:
    """Warn of negative zenith angles, which are likelier a convention than a fill value."""
    zenith = np.minimum(obs["incidence"].variable, obs["emergence"].variable)
    if ((zenith < 0) & (zenith > -90)).any():
        warn(
            "Directions with a negative incidence or emergence are left out. If the sign marks the "
            "opposite side, drop it and add 180° to the azimuth, as ph.read_observations does."
        )


def _spread_best_fits(
    batch: Batch, specification: Specification, result: xr.Dataset
) -> Iterator[BestFit]:
    """Yield the best fits of a few converged pixels, from all over the batch."""
    sound = np.flatnonzero(result["status"].values == Status.OK)
    names = [f"{n}_best" if n in specification.free else f"{n}_q50" for n in specification.bounds]
    for flat in sound[np.linspace(0, len(sound) - 1, min(len(sound), _CHECKED_FITS)).astype(int)]:
        index = tuple(map(int, np.unravel_index(flat, batch.shape)))
        pixel = batch.read(tuple(slice(k, k + 1) for k in index))[(0,) * len(index)]
        rows = as_rows(pixel[:, usable(pixel)], batch.labels[usable(pixel)])
        best = np.array([result.variables[name][index].values for name in names])
        yield BestFit.of(
            Fitted(*after_first_pass(rows, specification), best[:, None, None]), random_starts=0
        )


def _warn_of_bad_directions(fits: list[BestFit]) -> None:
    """Name the directions that are outliers in most fits: one bad spectrum, or one bad image."""
    outliers = [fit.fitted.rows[fit.outliers()] for fit in fits]
    counts = Counter(label for rows in outliers for label in set(rows.labels.tolist()))
    if usual := [label for label, count in counts.items() if count > len(fits) / 2]:
        remedy = fits[0].remedies.outliers
        rows = max(outliers, key=lambda rows: np.isin(rows.labels, usual).sum())
        warn(
            f"Far from the fit in most bands or pixels ({len(fits)} were checked), and pulling it: "
            f"{rows.describe(np.isin(rows.labels, usual))}. {remedy}"
        )


def _patterns(result: xr.Dataset, words: Wording) -> Iterator[str]:
    """Say where more fits have a pattern in their residuals than chance explains."""
    uneven = f"differ from {words.group} to {words.group}"
    smooth = f"vary smoothly with {words.direction}"
    patterns = [
        (BY_GROUP, GROUP_LEVEL, "group", uneven, words.remedies.group),
        (BY_DIRECTION, DIRECTION_LEVEL, "direction", smooth, words.remedies.direction),
    ]
    for flag, level, kind, description, remedy in patterns:
        p_values = result[f"{kind}_p_value"].values
        tested = int(np.isfinite(p_values).sum())
        found = p_values[result["structure"].values & flag > 0]
        if not found.size:
            continue
        many = found.size > 2 * level * tested and bdtrc(found.size - 1, tested, level) < _BY_CHANCE
        if many or found.min() * tested < _BY_CHANCE:
            yield (
                f"In {found.size:,} of {tested:,} fits the residuals {description}, so their error "
                f"bars are too narrow; see structure. {remedy}"
            )


def failures(result: xr.Dataset, words: Wording = OF_SURFACES) -> Iterator[str]:
    """Count the fits of each status that needs a remedy."""
    status = result["status"].values
    for trouble, remedy in words.statuses.items():
        if count := int((status == trouble).sum()):
            yield f"{count:,} of {status.size:,} fits {remedy} (status {trouble.value})."


def narrowing(result: xr.Dataset, words: Wording = OF_SURFACES) -> Iterator[str]:
    """Say where many fits have error bars that are too narrow."""
    p_values = result["p_value"].values
    tested = p_values[np.isfinite(p_values)]
    if (poor := int((tested < _POOR_FIT).sum())) > _FEW * tested.size:
        yield (
            f"{poor:,} of {tested.size:,} fits have a chi² far too large for their sigmas, so "
            'their error bars are too narrow. See p_value, or use noise="infer" (--noise infer).'
        )
    if "structure" in result:
        yield from _patterns(result, words)


def warn_of_trouble(batch: Batch, specification: Specification, result: xr.Dataset) -> None:
    """Warn of fits that failed, of understated sigmas, and of directions that spoil many fits."""
    for message in (*failures(result), *narrowing(result)):
        warn(message)
    if specification.errors.are_gaussian:
        _warn_of_bad_directions(list(_spread_best_fits(batch, specification, result)))
