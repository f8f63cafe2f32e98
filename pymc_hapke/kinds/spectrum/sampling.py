"""Sampling a spectrum at a cost that follows its information, and not its number of bands.

What the bands share is sampled from a few blocks of merged bands, whose free parameters are
integrated out. Each band's free parameters are then drawn, given each of those draws.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pymc_hapke.data.smooth_field import farthest_apart
from pymc_hapke.inference.parts import PartsSampling, diagnose_points, optimum, sample_parts
from pymc_hapke.kinds.spectrum.bands import Spectrum
from pymc_hapke.kinds.spectrum.first_pass import FirstPass
from pymc_hapke.kinds.spectrum.specification import SpectralModel
from pymc_hapke.models.errors.of_parts import trust
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.rows import PartRows
from pymc_hapke.samplers.compiled.diagnostics import Diagnostics
from pymc_hapke.samplers.parts.chains import Sampled
from pymc_hapke.samplers.parts.optima import own_optima
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.samplers.parts.transitions import move_parts
from pymc_hapke.support.parallel import Running, stream

_HARD_SWEEPS = 6  # For each coordinate of a band that is far from Gaussian.
_BLOCKS_A_TERM, _FEWEST_BLOCKS = 1.5, 16  # Enough to tell the curves' cosines apart.
_LIKE_ALBEDO, _FAR = 1.0, 5.0  # In logits. Albedos so near, or both so far out, scatter alike.
_ANCHORS = 48  # Each then lies within a few per cent of its neighbours' albedo.
_WIDE = 0.3  # With a larger sd, a logit is no longer near to Gaussian.
_VALUES_AT_ONCE = 50_000  # Their slopes then stay in the processor's cache.


def _blocks(spectrum: Spectrum, point: Point, count: int) -> list[np.ndarray]:
    """Cut the bands into so many runs, and each run into bands of like albedo."""
    albedos = point.own[:, 0] if point.own.size else np.zeros(len(spectrum))
    blocks = []
    for run in np.array_split(spectrum.measured, count):
        kinds = (
            albedos[run].clip(-_FAR, _FAR) - albedos[run].min().clip(-_FAR, _FAR)
        ) // _LIKE_ALBEDO
        blocks += [run[kinds == kind] for kind in np.unique(kinds)]
    return blocks


def merged(
    density: PartsDensity, point: Point, spectrum: Spectrum, blocks: list[np.ndarray]
) -> tuple[PartsDensity, Point]:
    """Merge bands about an optimum: a block has its law times their mean relative residual."""
    ties = density.ties

    def over_blocks(values: np.ndarray, join: np.ufunc = np.add) -> np.ndarray:
        return np.array([join.reduce(values[block]) for block in blocks])

    rows, fit = density.rows, density.model(point)
    sizes = np.array([[len(block)] for block in blocks])
    fractions = np.where(spectrum.present, rows.values / fit - 1, 0)
    precision = np.where(spectrum.present, fit / rows.sigma, 0) ** 2
    trusted = precision * trust(ties.specification.errors, precision * fractions**2)
    mean = over_blocks(trusted * fractions) / over_blocks(trusted).clip(1e-300)
    scatter = (over_blocks(trusted * fractions**2) - over_blocks(trusted) * mean**2) / sizes
    angles = np.repeat(spectrum.directions.angles[:, None], len(blocks), axis=1)
    level_of, ones = over_blocks(rows.level_of, np.maximum), np.ones(mean.shape)
    few = PartsDensity(
        replace(ties, curves=over_blocks(ties.curves) / sizes),
        PartRows(rows.law, angles, ones, ones, level_of, scatter),
        over_blocks(density.weights),
        over_blocks(density.volumes),
    )
    point = Point(point.common, over_blocks(point.own) / sizes)
    fit = few.model(point)
    sigma = np.abs(fit) / np.sqrt(over_blocks(precision) / sizes)
    return replace(few, rows=replace(few.rows, values=fit * (1 + mean), sigma=sigma)), point


def _anchors(density: PartsDensity, point: Point, wide: np.ndarray) -> tuple[np.ndarray, ...]:
    """Choose the bands that are fitted anew for each draw, and each band's likest of them."""
    if len(wide) <= _ANCHORS or wide.all():
        return np.arange(len(wide)), np.arange(len(wide))
    ties = density.ties
    along = np.pad(ties.curves, [(0, 0), (0, 1)])[:, 0]
    traits = np.column_stack([point.own, along, density.rows.present.mean(axis=1)])
    narrow = np.flatnonzero(~wide)
    spread = farthest_apart(traits[narrow], _ANCHORS)
    chosen = np.union1d(narrow[spread], np.flatnonzero(wide))
    likest = np.searchsorted(chosen, narrow[spread])[
        KDTree(traits[narrow[spread]]).query(traits)[1]
    ]
    likest[chosen] = np.arange(len(chosen))
    return chosen, likest


def _each_band(
    density: PartsDensity, point: Point, common: np.ndarray, spectrum: Spectrum, running: Running
) -> np.ndarray:
    """Draw each band's free parameters from its own likelihood, given each draw of the rest.

    A band moves along its shear, and bends away from that line as its likest anchor does.
    """
    ones = np.ones(len(spectrum))
    density = replace(density, weights=ones, volumes=ones, stretch=None)
    points, terms = own_optima(density, point.at(None))
    point = Point(point.common, (points.own + terms.own_step().clip(-1, 1))[0])
    arrow, size = density.arrow(point), point.own.shape[-1]
    variances = arrow.own_covariance.diagonal(0, 1, 2)
    wide = (variances > _WIDE**2).any(axis=1) | (size > 1)
    chosen, likest = _anchors(density, point, wide | (not spectrum.keeps_directions))
    anchors, hard = density[chosen], density[np.flatnonzero(wide)]
    own = np.empty((len(common), *point.own.shape), np.float32)

    def draw(some: np.ndarray) -> None:
        rng = stream(running.seed, 2, int(some[0]))
        line = point.own + np.inner(common[some] - point.common, arrow.shear)
        with np.errstate(all="ignore"):
            found, terms = own_optima(anchors, Point(common[some], line[:, chosen]))
            bend = found.own + terms.own_step().clip(-1, 1) - line[:, chosen]
            spreads = terms.curvature.diagonal(0, 2, 3) ** -0.5 / np.sqrt(variances[chosen])
            noise = np.sqrt(variances) * spreads[:, likest] * rng.standard_normal(line.shape)
            drawn = line + bend[:, likest] + noise * ~wide[:, None]
            if wide.any():
                starts = Point(common[some], drawn[:, wide])
                drawn[:, wide] = move_parts(hard, starts, _HARD_SWEEPS * size, rng)[0]
        own[some] = drawn

    pieces = min(math.ceil(len(common) * anchors.cost / _VALUES_AT_ONCE), len(common))
    running.map(draw, np.array_split(np.arange(len(common)), pieces), "Drawing each band")
    return own


def sample_spectrum(
    model: SpectralModel, first: FirstPass, sampling: PartsSampling, running: Running
) -> tuple[Sampled, int]:
    """Give the draws of all bands, and the effort that they took."""
    spectrum = model.spectrum
    density, point = optimum(first.density(model), first.start)
    few, start = density, point
    blocks = max(math.ceil(_BLOCKS_A_TERM * model.terms), _FEWEST_BLOCKS)
    if model.integrates and spectrum.keeps_directions and len(spectrum.measured) > blocks:
        few, start = optimum(*merged(density, point, spectrum, _blocks(spectrum, point, blocks)))

    def judge(points: Point) -> Diagnostics:
        own = [few.ties.by_part(name, points) for name in (*few.ties.smooth, *few.ties.own)]
        scalars = points.common[..., : len(few.ties.scalars)]
        return diagnose_points(np.concatenate([scalars, *own], axis=-1))

    head = len(few.ties.tied), len(few.ties.scalars)
    if not model.integrates:
        return sample_parts(few, start, sampling, running, judge, head=head)
    sampled, effort = sample_parts(
        few, start, sampling, running, judge, head=head, volumes=few.volumes
    )
    common = sampled.points.common
    own = _each_band(density, point, np.concatenate(common), spectrum, running)
    points = Point(common, own.reshape(*common.shape[:2], *own.shape[1:]))
    return sampled._replace(points=points), effort
