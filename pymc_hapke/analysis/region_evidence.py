"""The evidence that regions differ, under any errors. Gains and misfit are common to them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pymc_hapke.data import smooth_field
from pymc_hapke.inference.laplace import Landscape, Peak, highest
from pymc_hapke.inference.sorting import Sorting

# The prior sd of a difference is, with equal odds, about 1, 4, 15 or 40 % of each prior's range.
_SPREADS = (0.02, 0.07, 0.27, 1.0)
_NOTHING_GAINED = 1.0  # In log-evidence, which is about the error of Laplace's method.
_SEEN = 6.0  # In sd. The evidence finds such a difference in most synthetic sets.
_FARTHER, _NEAR = 2.0, 3.0  # Than with random labels, and in degrees.
_MOST_PLACES = 20_000  # Enough for the median of a distance.


def _averaged(peaks: list[Peak]) -> Peak:
    """Give the highest peak, with the mean evidence of all."""
    logs = [peak.log_evidence for peak in peaks]
    return highest(*peaks)._replace(log_evidence=float(logsumexp(logs)) - math.log(len(logs)))


@dataclass(frozen=True, eq=False)
class RegionEvidence:
    """The regions as independent surfaces, and the peak of one surface for all.

    Every hypothesis is weighed in one `landscape`, whose misfit is in proportion to one surface. In
    proportion to each region's own brightness, it could play their difference.
    """

    sorting: Sorting
    landscape: Landscape
    pooled: Peak

    @classmethod
    def of(cls, sorting: Sorting) -> Self:
        """Climb from several starts, lest a poor peak for one surface pass for a difference."""
        apart, landscape = sorting.peak, sorting.landscape
        starts = [*landscape.optima(apart, sorting.members >= 0), apart.surfaces.mean(axis=0)]
        starts += list(apart.surfaces[np.argsort(-sorting.sizes)[:2]])
        each = [Peak(np.broadcast_to(x, apart.surfaces.shape), apart.sizes) for x in starts]
        rows = landscape.rows
        first_pass = replace(rows.first_pass, surface=landscape.surfaces(each[0].surfaces))
        as_one = Landscape.of(rows.after(first_pass, rows.widening), landscape.specification)
        return cls(sorting, as_one, highest(*(as_one.climb(start, 0.0) for start in each)))

    @property
    def _free(self) -> list[str]:
        return self.landscape.specification.free

    def _differing_in(self, names: list[str]) -> Peak:
        """Average over the size of the difference, with each peak as the start of the next."""
        climb, is_freed = self.landscape.climb, np.isin(self._free, names)
        peaks = [self.pooled]
        for spread in _SPREADS:
            peaks.append(climb(peaks[-1], spread * is_freed))
        if is_freed.all():
            peaks[-1] = highest(peaks[-1], climb(self.sorting.peak))
        return _averaged(peaks[1:])

    @cached_property
    def apart(self) -> Peak:
        """The peak and the evidence where every parameter may differ."""
        return self._differing_in(self._free)

    @cached_property
    def singly(self) -> dict[str, Peak]:
        """The same for each parameter alone."""
        return {name: self._differing_in([name]) for name in self._free}

    def log_bayes_factor(self, peak: Peak) -> float:
        """Give the log of the odds that the data add to a difference."""
        return peak.log_evidence - self.pooled.log_evidence

    def chi2_fall(self, peak: Peak) -> float:
        """Give how much better than one surface a peak fits, under the peak's errors."""
        errors_at = self.landscape.errors_at
        pooled = self.pooled._replace(sizes=peak.sizes)
        return max((errors_at(pooled).chi2() - errors_at(peak).chi2()).item(), 0.0)

    def differing(self) -> list[str]:
        """Free one parameter after another, until they do as well as all or gain no more."""
        freed: list[str] = []
        trials, reached = self.singly, -math.inf
        while trials:
            name = max(trials, key=lambda name: trials[name].log_evidence)
            if freed and trials[name].log_evidence < reached + _NOTHING_GAINED:
                break
            freed, reached = [*freed, name], trials[name].log_evidence
            if reached > self.apart.log_evidence - _NOTHING_GAINED:
                break
            trials = {x: self._differing_in([*freed, x]) for x in trials if x != name}
        return freed

    @cached_property
    def least_seen(self) -> pd.Series:
        """The least difference in each parameter alone, and in relative brightness, that shows.

        It is that of the region in which it is hardest to see, and infinite beyond a prior's range.
        """
        landscape, members = self.landscape, self.sorting.members
        model, slopes = landscape.slopes(landscape.surfaces(self.apart.surfaces))
        moves, precisions = np.vstack([slopes, model]), []
        for label in range(len(self.sorting.sizes)):
            precisions.append(landscape.products_at(self.apart, moves * (members == label)))
        variances = 1 / np.array([x.diagonal() for x in precisions]).clip(1e-300)
        least = _SEEN * np.sqrt(variances.max(axis=0))
        ranges = [*landscape.specification.box(self._free)[1], math.inf]
        return pd.Series(np.where(least < ranges, least, np.inf), [*self._free, "brightness"])

    @property
    def hardly_overlap(self) -> bool:
        """Whether rows lie much farther from other regions than random labels would put them."""
        from scipy.spatial import KDTree

        rng, rows = np.random.default_rng(0), self.landscape.rows
        some = rng.permutation(len(rows))[:_MOST_PLACES]
        places, members = smooth_field.places(rows.angles[:, some]), self.sorting.members[some]

        def gap(labels: np.ndarray) -> Any:
            is_own = labels == np.unique(labels)[:, None]
            gaps = [KDTree(places[~own]).query(places[own])[0] for own in is_own]
            return np.median(np.concatenate(gaps))

        return bool(gap(members) > max(_FARTHER * gap(rng.permutation(members)), _NEAR))
