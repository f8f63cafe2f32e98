"""One map of reflectance from many images, corrected and levelled."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from pymc_hapke.analysis.photometric_model import PhotometricModel, reference_angles
from pymc_hapke.io.images.cells import Band, Cells
from pymc_hapke.io.images.georeference import COORDINATE
from pymc_hapke.io.images.grid import places_of
from pymc_hapke.io.images.map_files import body_coordinate
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.named_laws import LawOption, stated_law
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.errors import InputError

_ROUNDS = 3
_OUTLYING = 4.0  # Median absolute residuals.
_LEVEL = 1e-11  # A group's mean logarithm may differ from its cells' by this, far below any noise.
_MOST_STEPS = 2500  # Each reaches one overlap further. They take some 5 s for 200,000 rows.
_BYTES_A_CELL = 64  # Three layers, and the sums that make them.


@one_blas_thread  # Waking threads for each small product would take ten times as long.
def _offsets(meetings: csr_array, contrasts: np.ndarray) -> np.ndarray:
    """Solve for the groups' offsets, given each group's weight in each cell.

    The normal matrix is never formed: it is dense wherever many groups share a cell.
    """
    in_group, in_cell = meetings.sum(axis=1), meetings.sum(axis=0)
    by_cell = csr_array(meetings.T)
    shape = (len(in_group), len(in_group))
    normal = LinearOperator(shape, lambda x: in_group * x - meetings @ (by_cell @ x / in_cell))
    scaling = diags_array(1 / np.where(in_group > 0, in_group, 1))
    enough = _LEVEL * np.linalg.norm(in_group)
    offsets, failed = cg(normal, contrasts, rtol=0, atol=enough, maxiter=_MOST_STEPS, M=scaling)
    if failed:
        raise InputError(
            f"The {len(in_group):,} groups overlap in chains too long to level; use larger cells, "
            "a smaller region, or level=False."
        )
    # Only groups that overlap tell each other's level, so each such set gets a mean of 0.
    links = block_array([[None, meetings], [by_cell, None]])
    sets = connected_components(links, directed=False)[1][: len(in_group)]
    return offsets - np.bincount(sets, offsets)[sets] / np.bincount(sets)[sets]


def _gains(cells: np.ndarray, groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Give the factors that make groups agree where they overlap, with a geometric mean of 1.

    It is least squares on the logarithms, with each cell's own level eliminated. Pixels that
    disagree far more than most, as on the border of two terrains, then lose their weight.
    """
    logs, weights = np.log(values), np.ones(len(values))
    cells = np.unique(cells, return_inverse=True)[1]
    for _ in range(_ROUNDS):
        in_cell = np.bincount(cells, weights)
        contrast = logs - (np.bincount(cells, weights * logs) / in_cell)[cells]
        meetings = csr_array((weights, (groups, cells)), (count, len(in_cell)))
        offsets = _offsets(meetings, np.bincount(groups, weights * contrast, count))
        residuals = logs - offsets[groups]
        residuals -= (np.bincount(cells, weights * residuals) / in_cell)[cells]
        usual = _OUTLYING * np.median(np.abs(residuals)) + 1e-9
        weights = 1 / (1 + (residuals / usual) ** 2)
    return np.exp(offsets)


def _band(
    cells: Cells, band: Band, values: np.ndarray, level: bool, fitted: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Give the layers of one band from its corrected values, and the gains."""
    known = np.isfinite(values)
    cell, groups, values = (
        band.cells[known],
        cells.of_rows(cells.group)[band.rows[known]],
        values[known],
    )
    gains = np.ones(cells.group.max() + 1)
    if level and np.isfinite(fitted).all():
        gains = fitted
    elif level and (bright := values > 0).any():
        gains = _gains(cell[bright], groups[bright], values[bright], len(gains))
    values, counts = values / gains[groups], cells.total(cell)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = cells.total(cell, values) / counts
        squares = cells.total(cell, (values - mean.ravel()[cell]) ** 2)
        spread = np.where(counts > 1, np.sqrt(squares / (counts - 1)), np.nan)
    return {"reflectance": mean, "spread": spread, "n_pixels": counts}, gains


def mosaic(
    result: Any,
    obs: xr.Dataset,
    *,
    cell: float = 1.0,
    reference: Geometry | None = None,
    level: bool = True,
    variant: Variant | None = None,
    law: LawOption = None,
) -> xr.Dataset:
    """Correct the pixels of many images, and average them in cells of latitude and longitude.

    Parameters
    ----------
    result, reference, variant, law
        As for `correct_image`. A result of None leaves the pixels uncorrected, for comparison.
    obs
        As `read_images` gives them, with latitudes and longitudes.
    cell
        The size of the mosaic's cells in degrees, which must divide 180.
    level
        Divide each image by the gain that makes it agree with those that it overlaps. Only the
        gains' ratios can be told, so their geometric mean is 1. A joint map of the same images
        brings its own gains.

    Returns
    -------
    xarray.Dataset
        `reflectance` in REFF at the reference, the pixels' standard deviation `spread` and their
        number `n_pixels` on `(latitude, longitude)`, and each group's `gain`. `write_map` writes
        it.
    """
    angles, cells = reference_angles(reference), Cells.of(obs, cell, bytes_a_cell=_BYTES_A_CELL)
    if len(cells.band_dims) > 1:
        raise InputError(f"A mosaic cannot run over {cells.band_dims}; select with .sel(...).")
    model = None if result is None else PhotometricModel.of(result, stated_law(law, variant))
    dim = next((x for x in (*cells.band_dims, "wavelength", "band") if x in obs.coords), None)
    labels = xr.Variable(dim or "band", np.atleast_1d(obs[dim].values if dim else 1))
    positions = model.band_positions(labels) if model else []
    places = (cells.of_rows(place[cells.kept]) for place in places_of(obs))
    in_map = model.cells(*places) if model and model.dims else None
    bands = []
    for k, band in enumerate(cells.bands()):
        values, fitted = band.values, np.full(1, np.nan)
        if model:
            own = np.zeros_like(band.rows) if in_map is None else in_map[band.rows]
            values = (
                values * model.surfaces(positions[k], angles, False).factors(band.angles, own)[0]
            )
            if cells.group_names is not None:
                fitted = model.gains_of(cells.group_names, positions[k])[0]
        bands.append(_band(cells, band, values, level, fitted))
    body = body_coordinate(obs)
    if (
        model
        and "GeoTransform" not in (own_body := model.central.coords.get(COORDINATE, body)).attrs
    ):
        body = xr.Variable((), 0, own_body.attrs)
    data = cells.dataset([own for own, _ in bands]).assign_coords(cells.coords | {COORDINATE: body})
    data["reflectance"].attrs = data["spread"].attrs = {"units": "REFF"}
    if cells.group_names is not None:
        gains = np.reshape([gains for _, gains in bands], (*cells.shape[:-2], -1))
        data["gain"] = (*cells.band_dims, "group"), gains
        data.coords["group"] = cells.group_names.tolist()
    return data
