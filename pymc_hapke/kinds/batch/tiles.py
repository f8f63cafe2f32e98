"""Cutting a batch into tiles, and loading them as they are needed."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from pymc_hapke.data.observations import batch_dims
from pymc_hapke.data.rows import Grouping, group_labels
from pymc_hapke.kinds.batch.layout import INPUTS
from pymc_hapke.kinds.batch.pixels import hash_of, measurements
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.jit_cache import digest

Tile = tuple[slice, ...]
_LARGEST_TILE = 512  # Pixels: a few seconds of work, and all that a crash can lose.
_FEWEST_TILES = 64  # So that every worker has several.
_SMALL_TILE = 16
_FEW_GROUPS = 100
_VALUES_PER_READ = 500_000  # Of each input: some 20 MB in all.


def _cell_shape(shape: Sequence[int], room: int) -> tuple[int, ...]:
    """Give the shape of even cells of at most `room` entries, filling the last axes first."""
    cell = []
    for length in reversed(shape):
        cell.append(math.ceil(length / math.ceil(length / room)))
        room = max(1, room // length)
    return tuple(reversed(cell))


def _cover(shape: Sequence[int], cell: Sequence[int]) -> Iterator[Tile]:
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, cell, strict=True)
        )
    )


class Batch:
    """Observations, lazy or not, with their batch dimensions. `gains` says that groups have one."""

    def __init__(self, obs: xr.Dataset, gains: bool = False) -> None:
        self.dims = batch_dims(obs)
        self.shape = tuple(obs.sizes[dim] for dim in self.dims)
        self.size = math.prod(self.shape)
        self.labels = obs["obs"].values
        if not self.dims:
            raise InputError("These observations hold one band or pixel; use ph.fit.")
        if not self.size * len(self.labels):
            raise InputError("There are no rows to fit: the batch is empty.")
        self.coords = {
            name: coord.variable.compute()
            for name, coord in obs.coords.items()
            if set(coord.dims) <= set(self.dims) and name not in (*INPUTS, "phase")
        }
        self._inputs = xr.Dataset({name: obs[name].variable for name in INPUTS})
        self._gains, self.group_count = gains, 0
        if (labels := group_labels(obs)) is not None:
            grouping = Grouping.of(labels.ravel())
            self._inputs["group_code"] = obs["group"].dims, grouping.codes.reshape(labels.shape)
            # Where each pixel has groups of its own, a gain for every pair would be mostly NaN.
            if gains and grouping.count <= max(len(self.labels), _FEW_GROUPS):
                self.group_count = grouping.count
                self.coords["group"] = xr.Variable("group", grouping.names)
        elif gains and "group" not in (*self.dims, *self.coords):
            self.group_count = 1
            self.coords["group"] = xr.Variable("group", ["all"])
        self.pixel_shape = len(self._inputs), len(self.labels)
        if foreign := sorted(map(str, set(self._inputs.dims) - {*self.dims, "obs"})):
            raise InputError(
                f"Sigma or an angle varies along {', '.join(foreign)}, which the reflectance lacks."
            )

    def tile_shape(self, pixels: int | None) -> tuple[int, ...]:
        """Give the shape of tiles of at most `pixels`."""
        # Small tiles share the work out evenly, and pixels are quicker in company.
        smallest = min(_SMALL_TILE, self.size // _SMALL_TILE)
        usual = max(1, smallest, min(_LARGEST_TILE, self.size // _FEWEST_TILES))
        return _cell_shape(self.shape, pixels or usual)

    def read(self, region: Tile) -> np.ndarray:
        """Load an array of shape region + (quantity, obs)."""
        place = dict(zip(self.dims, region, strict=True))
        sizes = {dim: part.stop - part.start for dim, part in place.items()}
        sizes["obs"] = len(self.labels)
        loaded = self._inputs.isel(place).compute()
        parts = [loaded.variables[name].set_dims(sizes).values for name in self._inputs]
        return np.stack(parts, axis=-2, dtype=float)

    def tiles(self, shape: Sequence[int], wanted: np.ndarray) -> Iterator[tuple[Tile, np.ndarray]]:
        """Yield each tile that has a wanted pixel, with its measurements.

        Many are loaded at once, since lazy input costs a whole chunk however little is read.
        """
        counts = [math.ceil(n / step) for n, step in zip(self.shape, shape, strict=True)]
        room = max(1, _VALUES_PER_READ // (math.prod(shape) * len(self.labels)))
        for block in _cover(self.shape, np.multiply(_cell_shape(counts, room), shape).tolist()):
            if not wanted[block].any():
                continue
            pixels = self.read(block)
            for inner in _cover(pixels.shape[:-2], shape):
                tile = tuple(
                    slice(outer.start + part.start, outer.start + part.stop)
                    for outer, part in zip(block, inner, strict=True)
                )
                if wanted[tile].any():
                    yield tile, pixels[inner]

    def fingerprints(self) -> dict[str, str]:
        """Hash the measurements with their places, and their groups, however they are chunked."""
        total = of_groups = 0
        for tile, pixels in self.tiles(self.tile_shape(None), np.broadcast_to(True, self.shape)):
            for index in np.ndindex(pixels.shape[:-2]):
                place = [part.start + offset for part, offset in zip(tile, index, strict=True)]
                measured = measurements(pixels[index])
                total += hash_of(measured, str(place), self._gains)
                if self.group_count > 1:  # Its gains are stored under the groups' numbers.
                    of_groups += hash_of(measured[-1:], str(place), with_groups=False)
        labels = [self.coords[dim].values.tolist() for dim in self.dims if dim in self.coords]
        return {
            "fingerprint": digest(repr((self.dims, self.shape, labels, total))),
            "group_fingerprint": digest(str(of_groups)),
        }
