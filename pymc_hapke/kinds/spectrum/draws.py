"""From the sampler's states to the variables of the PyMC model."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from pymc_hapke.inference.groups import SAMPLE_DIMS, by_draw
from pymc_hapke.kinds.spectrum.model import curves
from pymc_hapke.kinds.spectrum.model.chart import Chart
from pymc_hapke.kinds.spectrum.model.constant_data import level_of, weights_of
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.photometry.parameters import GAIN
from pymc_hapke.samplers.hamiltonian.chains import Record

Variable = tuple[str, tuple[str, ...], np.ndarray]  # Its name, its own dimensions and its draws.


def _with_prior(
    density: Density, name: str, label: str, dims: tuple[str, ...], unbounded: np.ndarray
) -> Iterator[Variable]:
    link = curves.Link.of(density.model.specification, name)
    yield label, dims, (values := link.value(unbounded))
    if link.logarithmic:
        yield f"log_{label}", dims, np.log(values)


def _variables(
    density: Density, points: np.ndarray, settings: list[np.ndarray]
) -> Iterator[Variable]:
    model, layout, band = density.model, density.layout, density.model.spectrum.dim
    for name in layout.names:
        own = points[..., layout.own[name]]
        if name in model.free:
            yield from _with_prior(density, name, name, (band,), own)
        elif name in model.shared:
            yield from _with_prior(density, name, name, (), own[..., 0])
        else:
            curve = own + points[..., layout.coefficients[name]] @ layout.cosines
            yield name, (band,), curves.Link.of(model.specification, name).value(curve)
    if model.smooth:
        amplitude, length = np.exp(np.moveaxis(settings[0], -1, 0))
        yield curves.AMPLITUDE, (), amplitude
        yield curves.LENGTH, (), length * model.spectrum.span
        sizes = curves.term_sizes(amplitude[..., None], length[..., None], model.terms)
        for name, positions in layout.coefficients.items():
            yield from _with_prior(
                density, name, level_of(name), (), points[..., layout.own[name][0]]
            )
            yield weights_of(name), ("term",), points[..., positions] / sizes
    if model.specification.errors.gain:
        if GAIN.name in model.shared:
            yield from _with_prior(density, GAIN.name, GAIN.name, (), settings[-1][..., 0])
        gains = points[..., layout.gains]
        yield weights_of(GAIN.name), ("group",), gains / density.families[-1].scales(settings[-1])
        yield "group_gain", ("group",), 1 + gains


def posterior_at(density: Density, points: np.ndarray, settings: list[np.ndarray]) -> xr.Dataset:
    """Label points of shape (chain, draw, size), and each family's settings likewise."""
    spectrum = density.model.spectrum
    posterior = xr.Dataset(
        {
            name: ((*SAMPLE_DIMS, *dims), x)
            for name, dims, x in _variables(density, points, settings)
        }
    )
    coords = {
        **dict(zip(SAMPLE_DIMS, map(np.arange, points.shape), strict=False)),
        spectrum.dim: spectrum.bands,
        "term": np.arange(1, density.model.terms + 1),
        "group": spectrum.directions.grouping.names,
    }
    return posterior.assign_coords({d: x for d, x in coords.items() if d in posterior.dims})


def posterior_of(chart: Chart, chains: Sequence[Sequence[Record]]) -> xr.Dataset:
    """Give the posterior of some chains' states."""
    points = np.array([[chart.point(record.position) for record in chain] for chain in chains])
    settings = [
        np.array([[record.settings[k] for record in chain] for chain in chains])
        for k in range(len(chart.density.families))
    ]
    return posterior_at(chart.density, points, settings)


def statistics_of(chains: Sequence[Sequence[Record]]) -> xr.Dataset:
    """Give the sampler's statistics, under PyMC's names."""
    fields = {"acceptance_rate": "acceptance", "n_steps": "steps", "diverging": "diverged"}
    return by_draw(
        {
            name: np.array([[getattr(record, field) for record in chain] for chain in chains])
            for name, field in fields.items()
        }
    )
