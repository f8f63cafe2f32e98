"""The likelihood of `shared.py` as a vector program, for the direct route."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_hapke.models.errors.gaussian_terms import evidence_term
from pymc_hapke.models.errors.shared import SharedErrors, Sizes
from pymc_hapke.support.lanes import WIDTH, Index, Memory, Tracer, Vectors, pack, unpack


@dataclass(frozen=True)
class Terms:
    """What is compiled in."""

    gain: bool
    misfit: bool
    noise_follows_model: bool
    groups_first: bool

    @classmethod
    def of(cls, shared: SharedErrors) -> Self:
        """Describe prepared errors."""
        errors = shared.errors
        return cls(
            bool(errors.gain), bool(errors.misfit), errors.noise_follows_model, shared.groups_first
        )


class _Data(NamedTuple):
    counts: Any  # Of groups, nodes, functions, lengths and rows.
    group_of: Any
    node_of: Any = ()
    loadings: Any = ()
    remainders: Any = ()
    weights: Any = ()  # (length, function)
    functions: Any = ()  # (length, block of functions, node, function in the block)
    couplings: Any = ()  # (length, first block, second block)


def program_data(shared: SharedErrors) -> tuple[np.ndarray, int]:
    """Give the numbers that the program reads, and how many vectors of scratch it needs."""
    grouping = shared.rows.grouping
    groups = grouping.count if shared.errors.gain else 0
    if not shared.errors.misfit:
        return pack(_Data([groups, 0, 0, 0, len(shared.rows)], grouping.codes)), 2 * groups
    lengths = shared.basis.lengths
    nodes, functions = shared.basis.shape
    data = _Data(
        counts=[groups, nodes, functions, len(lengths), len(shared.rows)],
        group_of=grouping.codes,
        node_of=shared.basis.node_of,
        loadings=shared.loadings,
        remainders=[basis.remainder for basis in lengths],
        weights=[basis.weights for basis in lengths],
        functions=[basis.functions.reshape(nodes, -1, WIDTH).swapaxes(0, 1) for basis in lengths],
        couplings=list(shared.couplings.values()),
    )
    second = min(groups, functions)
    return pack(data), 2 * groups + nodes + functions + second * (second + 1)


class _Block(NamedTuple):
    size: Index
    variance: Any
    projections: Vectors
    weights: Vectors | Memory


class SharedErrorsProgram:
    """Gathers sums row by row, then integrates the gains and the misfit out."""

    def __init__(self, xp: Tracer, terms: Terms, data: Memory, scratch: Memory) -> None:
        self._xp, self._terms = xp, terms
        self._data = unpack(_Data, data)
        self._groups, self._nodes, self._functions = map(self._data.counts.index, range(3))
        self._group_sums = Vectors(scratch)
        self._group_weights = self._group_sums + self._groups
        self._node_sums = self._group_weights + self._groups
        self._projections = self._node_sums + self._nodes
        self._work = self._projections + self._functions
        xp.each(self._groups * 2 + self._nodes, lambda k: self._group_sums.put(k, 0.0))

    def add_row(self, row: Index, model: Any, value: Any, precision: Any) -> tuple[Any, Any]:
        """Note a row. Give its squared residual, and the log of 1 / unit unless it is constant."""
        data, terms = self._data, self._terms
        if terms.noise_follows_model:
            precision = 1 / model
            loading: Any = 1.0
        else:
            loading = data.loadings[row] if terms.misfit else model * precision
        residual = (value - model) * precision
        if terms.gain:
            group = data.group_of.index(row)
            self._group_sums.increase(group, loading * residual)
            self._group_weights.increase(group, loading * loading)
        if terms.misfit:
            self._node_sums.increase(data.node_of.index(row), loading * residual)
        return residual * residual, self._xp.log(precision) if terms.noise_follows_model else 0.0

    def finish(self, sizes: Sizes, squares: Any) -> Any:
        """Give the log-likelihood, but for the rows' constants and units."""
        xp, data = self._xp, self._data
        gains = None
        if self._terms.gain:
            variance = sizes.gain * sizes.gain
            gains = _Block(self._groups, variance, self._group_sums, self._group_weights)

        def independent(white: Any) -> Any:
            return -0.5 * (squares / white + data.counts[4] * xp.log(white))

        white = xp.constant(1.0) * sizes.noise * sizes.noise
        if not self._terms.misfit:
            assert gains is not None
            return independent(white) + self._integrate(gains, white)

        def add_length(length: Index, state: list[Any]) -> list[Any]:
            variance = sizes.misfit * sizes.misfit
            own_white = white + variance * data.remainders[length]
            self._project(data.functions + length * self._functions * self._nodes)
            weights = data.weights + length * self._functions
            misfit = _Block(self._functions, variance, self._projections, weights)
            if gains is None:
                evidence = self._integrate(misfit, own_white)
            else:
                blocks = (gains, misfit) if self._terms.groups_first else (misfit, gains)
                coupling = data.couplings + length * self._functions * self._groups
                evidence = self._integrate_both(*blocks, coupling, own_white)
            return [xp.log_add_exp(state[0], independent(own_white) + evidence)]

        (total,) = xp.fold(data.counts.index(3), add_length, [-math.inf])
        return total - xp.log(data.counts[3])

    def _project(self, functions: Memory) -> None:
        """Multiply the nodes' sums by the functions, enough at once to keep the processor busy."""

        def block(start: Index, _: Any) -> None:
            values = functions + start * self._nodes

            def add_node(node: Index, totals: list[Any]) -> list[Any]:
                here = self._node_sums[node]
                return [total + here * values[node * WIDTH + k] for k, total in enumerate(totals)]

            for k, total in enumerate(self._xp.fold(self._nodes, add_node, [0.0] * WIDTH)):
                self._projections.put(start + k, total)

        self._xp.each_block(self._functions, block)

    def _integrate(
        self, block: _Block, white: Any, then: Callable[[Index, Any, Any], None] | None = None
    ) -> Any:
        """Integrate a block out, coefficient by coefficient. `then` passes each one's effect on."""
        prior = white / block.variance

        def add(k: Index, total: list[Any]) -> list[Any]:
            projection, precision = block.projections[k], block.weights[k] + prior
            if then:
                then(k, projection, precision)
            term = evidence_term(self._xp, projection, precision, block.variance, white)
            return [total[0] + term]

        return self._xp.fold(block.size, add, [0.0])[0]

    def _integrate_both(self, first: _Block, second: _Block, coupling: Memory, white: Any) -> Any:
        """Do Gaussian elimination: the first block, then what that leaves of the second."""
        xp, size = self._xp, second.size
        projections = self._work
        matrix = projections + size  # Only its upper triangle is used.
        xp.each(size * size, lambda k: matrix.put(k, 0.0))
        xp.each(size, lambda k: matrix.put(k * size + k, second.weights[k]))
        xp.each(size, lambda k: projections.put(k, second.projections[k]))

        def eliminate(ties: Any, start: Index | int, projection: Any, precision: Any) -> None:
            inverse = 1 / precision

            def from_row(row: Index) -> None:
                share = -ties[row] * inverse
                projections.increase(row, share * projection)
                xp.each(size, lambda k: matrix.increase(row * size + k, share * ties[k]), row)

            xp.each(size, from_row, start)

        rest = second._replace(projections=projections, weights=matrix.every(size + 1))
        evidence = self._integrate(
            first, white, lambda k, *x: eliminate(coupling + k * size, 0, *x)
        )
        return evidence + self._integrate(
            rest, white, lambda k, *x: eliminate(matrix + k * size, k + 1, *x)
        )
