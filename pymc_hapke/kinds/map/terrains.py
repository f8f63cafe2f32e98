"""Finding a body's terrains: classes to which whole cells belong."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage
from scipy.special import chdtrc, softmax

from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw
from pymc_hapke.inference.parts import PartsSampling, diagnose_points, sample_parts
from pymc_hapke.inference.storage import provenance
from pymc_hapke.kinds.map.first_pass import MUFFLING, FirstPass, tie_cells
from pymc_hapke.kinds.map.parts import CellParts, Gridding
from pymc_hapke.kinds.map.terrain_density import TerrainDensity
from pymc_hapke.models.constant_data import encode_specification
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.links import Links
from pymc_hapke.models.parts.ties import Ties
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.parts.optima import climb
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.support.blas import one_blas_thread
from pymc_hapke.support.parallel import Running, progress

_MOST_ROUNDS = 25
_SETTLED = 0.1  # Cells' worth of membership that changes in a round of EM.
_CHANCE = 0.01  # With which a pure cell on a border is taken for a blend, which costs little.
_BORDER_PASSES = 2
_JUDGED_DRAWS = 40  # They give a doubtful membership to a few per cent.
_NOTHING = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Terrains:
    """An optimum of some number of terrains.

    Attributes
    ----------
    blends
        For each cell that holds two terrains their shares, on (terrain, cell); else NaN.
    """

    density: TerrainDensity
    common: np.ndarray
    blends: np.ndarray

    @classmethod
    def single(cls, parts: CellParts, first: FirstPass) -> Self:
        """Start with one terrain, at the levels of a joint map."""
        joint, count = first.density.ties, len(parts.values)
        bare = replace(
            joint.specification,
            custom={
                name: x for name, x in joint.specification.custom.items() if name not in joint.links
            },
        )
        ties = Ties(bare, joint.dim, np.empty((count, 0)), factors=joint.factors)
        rows = first.density.rows
        cells = PartsDensity.of(ties, rows.angles, rows.values, rows.sigma)
        density = TerrainDensity(cells, Links(list(joint.links.values())), np.ones((1, count)))
        found = first.point.common
        sizes = [found[joint.position(name)] for name in ties.sizes]
        common = np.concatenate([found[: len(joint.tied)], [0], sizes, found[joint.surface_size :]])
        return cls(density, common, np.full((1, count), np.nan)).maximised()

    def maximised(self) -> Self:
        """Run EM."""
        density, common = self.density, self.common
        sizes = len(common) - density.ties.size + np.arange(len(density.ties.sizes))
        for _ in range(_MOST_ROUNDS):
            common = climb(
                replace(density, is_mixture=False), Point(common, _NOTHING), sizes
            ).common
            before, (membership,) = density.membership, density.chances(common[None])
            density = replace(density, membership=membership)
            if np.abs(membership - before).sum() < _SETTLED:
                break
        return replace(self, density=density, common=common)

    def splits(self) -> Iterator[Self]:
        """Split each terrain in turn, along the direction in which its cells disagree most."""
        density, (surfaces, gammas, rest) = self.density, self.density.split(self.common)
        blends = np.vstack([self.blends, 0 * self.blends[:1]])
        for k, (slopes, curvatures) in enumerate(zip(*density.scores(self.common), strict=True)):
            root = np.linalg.cholesky(curvatures.sum(axis=0) + np.diag(density.links.precision))
            whitened = np.linalg.solve(root, slopes.T)
            moves = np.linalg.svd(whitened, full_matrices=False)[2][0] > 0
            membership = np.vstack([density.membership, density.membership[k] * moves])
            membership[k] *= ~moves
            common = np.concatenate([*surfaces, surfaces[k], gammas, gammas[[k]], rest])
            yield type(self)(replace(density, membership=membership), common, blends).maximised()

    def log_evidence(self) -> float:
        """Give Laplace's approximation, less a constant that is the same for any number."""
        density, count = self.density, len(self.density.membership)
        point = Point(self.common, _NOTHING)
        volume = -np.linalg.slogdet(density.arrow(point).common / (2 * math.pi))[1] / 2
        return float(density(point.at(None)).total.item() + volume + math.lgamma(count + 1))

    def without_borders(self, parts: CellParts, first: FirstPass) -> Self:
        """Muffle the cells that lie between two terrains, on the map and in their values."""
        density, counts = self.density, parts.present.sum(axis=1)
        left = density.cells.rows.values - density.models(self.common)
        scores = np.nan_to_num(left / first.sigma)
        layer = parts.on_grid(density.membership.argmax(axis=0), -1).values
        near = [
            ndimage.maximum_filter(layer == k, 3, mode=("nearest", "wrap"))[parts.is_seen.values]
            for k in range(len(scores))
        ]
        pure, blends = (scores**2).sum(axis=-1).min(axis=0), np.full(self.blends.shape, np.nan)
        is_poor = chdtrc(counts, pure) < _CHANCE
        for one, other in combinations(range(len(scores)), 2):
            step = scores[other] - scores[one]
            share = (np.vecdot(scores[other], step) / np.vecdot(step, step)).clip(0, 1)
            blended = ((scores[other] - share[:, None] * step) ** 2).sum(axis=1)
            # Each row has its own pixels, and so may lie anywhere between the two.
            outside = (scores[one] * scores[other] > 0) * (scores[[one, other]] ** 2).min(axis=0)
            between = near[one] & near[other] & (chdtrc(counts, outside.sum(axis=1)) > _CHANCE)
            between &= is_poor | (chdtrc(1, (pure - blended).clip(0)) < _CHANCE)
            blends[:, between] = 0
            blends[one, between], blends[other, between] = share[between], 1 - share[between]
        muffling = np.isfinite(blends[0]) * MUFFLING * np.sqrt((pure - counts).clip(1))
        sigma = np.fmax(first.sigma * muffling[:, None], first.density.rows.sigma)
        cells = replace(density.cells, rows=replace(density.cells.rows, sigma=sigma))
        return type(self)(replace(density, cells=cells), self.common, blends).maximised()


def search_terrains(
    parts: CellParts, specification: Specification, most: int, *, exactly: bool = False
) -> tuple[Terrains, FirstPass, np.ndarray]:
    """Add terrains while the evidence rises, and give the log-evidence of each number tried.

    Each number is compared with the one before on the same rows: without that one's borders.
    """
    first = FirstPass.of(parts, tie_cells(parts, specification, None, None))
    found, logs = Terrains.single(parts, first), [0.0]
    for count in range(2, most + 1):
        more = max(found.splits(), key=Terrains.log_evidence)
        # Among the fits with one more terrain are those that leave it empty.
        empty = math.log(count * (count - 1) / (len(parts.values) + count - 1))
        gain = more.log_evidence() - found.log_evidence()
        logs.append(logs[-1] + float(np.logaddexp(gain, min(empty, -1))))
        if logs[-1] < logs[-2] and not exactly:
            break
        for _ in range(_BORDER_PASSES):
            more = more.without_borders(parts, first)
        found = more
    return found, first, np.array(logs)


def _posterior(density: TerrainDensity, common: np.ndarray, order: np.ndarray) -> xr.Dataset:
    surfaces, gammas, rest = density.split(common)
    errors = replace(density.ties, curves=np.empty((len(order), 0)), dim="class")
    variables = errors.variables(Point(rest, surfaces[..., order, :]))
    posterior = by_draw({"weight": softmax(gammas, -1)[..., order]}, **{"class": np.sort(order)})
    named = {name: ((*SAMPLE_DIMS, *dims), x) for name, dims, x in variables}
    return posterior.assign(named).assign_coords(errors.coords)


@one_blas_thread
def find_terrains(
    obs: xr.Dataset,
    specification: Specification,
    cell: float,
    most: int,
    sampling: PartsSampling,
    running: Running,
) -> xr.DataTree:
    """Give the groups of `fit_classes`, and a group `terrain_map`."""
    parts = CellParts.of(obs, specification.errors, Gridding(cell))
    with progress("Finding terrains", None, running.progressbar), np.errstate(all="ignore"):
        found, first, logs = search_terrains(parts, specification, most)
    density, start = found.density, Point(found.common, _NOTHING)
    head = (
        density.split(found.common)[0].size,
        len(found.common) - density.ties.size + len(density.ties.sizes),
    )
    sampled, effort = sample_parts(
        density, start, sampling, running, lambda points: diagnose_points(points.common), head=head
    )
    some = np.concatenate(sampled.thinned(_JUDGED_DRAWS // sampling.chains).points.common)
    membership = np.mean([density.chances(point[None])[0] for point in some], axis=0)
    is_blend = np.isfinite(found.blends[0])
    order = density.split(found.common)[0][:, 0].argsort()
    membership = np.where(is_blend, found.blends, membership)[order].T
    layers = {"terrain": membership.argmax(axis=1), "mixed": is_blend | first.is_mixed}
    layers |= {f"membership_{k}": x for k, x in enumerate(membership.T)}
    mapped = {name: parts.on_grid(x.astype(float)) for name, x in layers.items()}
    counts = pd.Index(np.arange(1, len(logs) + 1), name="n_classes")
    evidence = pd.DataFrame({"log_evidence": logs, "se": 0.0, "probability": softmax(logs)}, counts)
    assert parts.cell_of_pixel is not None
    by_pixel = np.vstack([membership, np.nan * membership[:1]])[parts.cell_of_pixel]
    labels = {"obs": obs["obs"].values, "class": np.sort(order)}
    tree = xr.DataTree.from_dict(
        {
            "posterior": _posterior(density, sampled.points.common, order),
            "sample_stats": by_draw(sampled.statistics),
            "constant_data": encode_specification(specification).assign(terrains=len(order)),
            "classes": evidence.to_xarray().assign(
                membership=xr.DataArray(by_pixel, labels, list(labels))
            ),
            "terrain_map": xr.Dataset(mapped, parts.grid.coords),
        }
    )
    settings = specification.settings() | {"terrains": len(order), "max_classes": most}
    tree.attrs = provenance(obs, **settings, cell=cell, random_seed=running.seed)
    tree["posterior"].attrs = tree.attrs | {"target_ess": sampling.target_ess, "effort": effort}
    return tree
