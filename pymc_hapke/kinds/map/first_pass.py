"""The joint model of a map, and the first fit that gives its noise and finds its mixed cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc, chdtri

from pymc_hapke.data.rows import Grouping
from pymc_hapke.inference.centring import centred
from pymc_hapke.inference.parts import SCOUTS, optimum, scouted_start
from pymc_hapke.kinds.map.parts import DARKEST, CellParts
from pymc_hapke.models.errors.noise_form import NoiseForm
from pymc_hapke.models.errors.of_parts import factors_of, trust
from pymc_hapke.models.parts.density import PartsDensity
from pymc_hapke.models.parts.ties import Names, Ties, names_in
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.parts.optima import own_optima
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.support.errors import InputError

MIXED = 1e-4  # The p-value below which a cell is more than one surface.
MUFFLING = 3.0  # A mixed cell's sigmas are made so many times its scatter, and so hardly pull.
_ROUGHER = 1.25  # Than the typical cell. Slighter scatter is every real terrain's.
_PASSES = 3
_THIN = 4  # With fewer images in a typical cell, their overlaps hardly tell gain from albedo.
_UNRELATED = 20.0  # Times as far as the ground under one image may differ: as good as freely.
_MOST_GROUPS = 2000  # The work grows as the cube of their number.
_FARTHEST = 16.0  # The most that a squared residual counts towards the noise: 4 sigmas.
_LEAST_FACTOR = 0.01  # Exact synthetic images would else get a sigma of 0.
_LEAST_FREEDOM = 10


def tie_cells(
    parts: CellParts, specification: Specification, shared: Names, population: Names
) -> Ties:
    """Check a user's roles. By default all that is not shared comes from a population."""
    free, sizes = specification.free, [p.name for p in specification.errors.parameters]
    specification.law.check_names(names_in(shared), also=sizes)
    specification.law.check_names(names_in(population))
    if both := sorted({*names_in(shared)} & {*names_in(population)}):
        raise InputError(f"{', '.join(both)} is both shared and in a population; choose one.")
    common = [name for name in free if name in names_in(shared)]
    wanted: Sequence[str] = free if population is None else names_in(population)
    drawn = [name for name in free if name in wanted and name not in common]
    has_gains = "group" in specification.errors.absorbed
    if has_gains and parts.grouping.count > _MOST_GROUPS:
        raise InputError(
            f"A joint map takes the gains of at most {_MOST_GROUPS:,} groups, not of "
            f"{parts.grouping.count:,}; map a region with where= (--where), or join groups."
        )
    factors = factors_of(specification.errors, parts.angles, parts.grouping)
    curves, smooth = np.empty((len(parts.values), 0)), []
    is_thin = np.median(np.diff(parts.footprints.indptr)) < _THIN or parts.islands.shape[1] > 1
    if has_gains and is_thin and parts.grouping.count > 1 and specification.law.names[0] in drawn:
        # Or else the population would level the images, as if all had seen equally bright ground.
        curves = np.hstack([parts.footprints.toarray(), _UNRELATED * parts.islands])
        curves, smooth = curves - curves.mean(axis=0), [specification.law.names[0]]
    return Ties(specification, "cell", curves, common, smooth, drawn, factors)


def _noise_factors(
    parts: CellParts, fit: np.ndarray, scores: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Give each row's factor on its sigma, by its image, its brightness and its angles.

    `shares` is the part of a degree of freedom that each row has; 0 where it is to have no say.
    """
    present, used, factors = parts.present, shares > 0, np.ones(shares.shape)
    if shares.sum() < _LEAST_FREEDOM:
        raise InputError("There are too few rows to tell the noise; state it, or use larger cells.")

    def traits(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Grouping]:
        return fit[rows], parts.angles[:, rows], Grouping.of(parts.grouping.codes[rows])

    scores = scores[used] / np.sqrt(shares[used])
    if learnt := NoiseForm.learn(scores, shares[used], *traits(used)):
        factors[present] = learnt.form.at(*traits(present))
        factors[used] = learnt.factors
    squares = (scores / factors[used]) ** 2
    squares = squares.clip(max=_FARTHEST * np.median(squares) / chdtri(1, 0.5))
    return factors * np.sqrt(np.average(squares, weights=shares[used])).clip(_LEAST_FACTOR)


@dataclass(frozen=True, eq=False)
class FirstPass:
    """A joint optimum, and what its residuals say. The sigmas are then held.

    Attributes
    ----------
    density, point
        What is to be sampled, in which the mixed cells are muffled, and its centre.
    sigma
        Of each row, before that.
    chi2, dof, is_mixed
        Of each cell.
    """

    density: PartsDensity
    point: Point
    sigma: np.ndarray
    chi2: np.ndarray
    dof: np.ndarray
    is_mixed: np.ndarray

    @classmethod
    def of(cls, parts: CellParts, ties: Ties) -> Self:
        """Fit and judge the cells in turn."""
        errors, counts = ties.specification.errors, parts.present.sum(axis=1)
        scouts = np.argsort(counts, kind="stable")[-SCOUTS:]
        point = scouted_start(ties, [parts.rows(cell) for cell in scouts])
        scatter = np.nan_to_num(parts.of_pixels("scatter"))
        is_rough = scatter > _ROUGHER * max(np.median(scatter), 1)
        is_mixed = is_rough = is_rough & (parts.of_pixels("p_value") < MIXED)
        base, sigma, values = parts.sigma, parts.sigma, parts.values
        muffling, measured = np.where(is_mixed, MUFFLING, 1), np.abs(parts.values).clip(DARKEST)

        def with_sigma(sigma: np.ndarray) -> PartsDensity:
            return PartsDensity.of(ties, parts.angles, values, sigma)

        if errors.changes_sigma:  # No row that happens to be dark may rule the first fit.
            sigma = base / measured * measured.clip(0.1 * np.nanmean(measured, 1, keepdims=True))
        for _ in range(_PASSES):
            density, point = optimum(with_sigma(sigma * muffling[:, None]), point, rounds=3)
            assert density.stretch
            plain = with_sigma(sigma)
            found, terms = own_optima(plain, point.at(None))
            best = Point(point.common, found.own[0] + terms.own_step()[0].clip(-1, 1))
            fit = plain.model(best)
            values = parts.at_mean_angles(plain.rows.law, plain.surfaces(best))
            dof = (counts - (1 - density.stretch.powers.own).sum(axis=1)).clip(0)
            dof *= max(1 - (ties.size - len(ties.sizes)) / max(dof.sum(), 1), 0)
            left, fit = np.nan_to_num(values - fit), np.abs(fit).clip(DARKEST)
            if errors.rule:  # A sigma that followed the measured value would favour low ones.
                sigma = base * errors.rule(fit) / errors.rule(measured)
            if errors.changes_sigma:
                kept, sigma = np.sqrt(trust(errors, (left / sigma) ** 2)), base * fit / measured
                shares = parts.present * (~is_mixed * dof / counts)[:, None]
                sigma = sigma * _noise_factors(parts, fit, kept * left / sigma, shares)
            squares = (left / sigma) ** 2
            chi2 = np.nansum(squares * trust(errors, squares), axis=1)
            typical = max(np.median(chi2 / chdtri(dof.clip(1), 0.5)), 1)
            excess = chi2 / typical / dof.clip(1)
            is_poor = (chdtrc(dof.clip(1), chi2 / typical) < MIXED) & (excess > _ROUGHER**2)
            is_mixed = is_rough | is_poor
            muffling = np.where(is_mixed, MUFFLING * np.sqrt(excess.clip(1)), 1)
        density, point = centred(*optimum(with_sigma(sigma * muffling[:, None]), point))
        return cls(density, point, sigma, chi2, dof, is_mixed)

    def noise_levels(self, parts: CellParts) -> np.ndarray:
        """Give each row's sigma as a fraction of the fit."""
        fit = replace(self.density, stretch=None).model(self.point)
        return self.sigma / np.where(parts.present, np.abs(fit).clip(DARKEST), np.nan)
