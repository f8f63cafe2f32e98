"""The PyMC models of a joint map and of terrains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_hapke.kinds.map.first_pass import FirstPass, tie_cells
from pymc_hapke.kinds.map.parts import MERGE, CellParts, Gridding
from pymc_hapke.kinds.map.terrain_density import TerrainDensity
from pymc_hapke.kinds.map.terrains import search_terrains
from pymc_hapke.models.constant_data import encode_specification
from pymc_hapke.models.errors.model import ErrorModel, NoiseOption
from pymc_hapke.models.errors.of_parts import of_one_row
from pymc_hapke.models.errors.pymc_likelihood import row_distribution
from pymc_hapke.models.errors.term import Size
from pymc_hapke.models.parts.pymc_model import add_factors, add_parameters, add_parts
from pymc_hapke.models.pymc_parts import add_data
from pymc_hapke.models.specification import Fixed, Priors, Specification
from pymc_hapke.photometry.named_laws import LawOption
from pymc_hapke.photometry.symbolic import symbolic_reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, check_counts


def _add_terrains(density: TerrainDensity, specification: Specification) -> None:
    """Register the terrains, and the likelihood of the cells as a potential."""
    rows, count, model = density.cells.rows, len(density.membership), pm.modelcontext(None)
    ties, present = replace(density.ties, specification=specification, dim="class"), rows.present
    model.add_coords({"class": range(count)} | ties.coords)
    variables = add_parameters(ties)
    weight = pm.Dirichlet("weight", np.ones(count), dims="class") if count > 1 else pt.ones(1)
    values = [pt.broadcast_to(variables[name], (count,)) for name in rows.law.names]
    angles = [pt.constant(angle) for angle in rows.angles[:, present]]
    mean = symbolic_reflectance(rows.law, values, angles) * add_factors(ties, variables, present)
    family, spread = row_distribution(of_one_row(specification.errors), mean, rows.sigma[present])
    terms = pm.logp(family.dist(**spread), rows.values[present])
    logs = pt.zeros((len(present), count))[np.nonzero(present)[0]].inc(terms.T) + pt.log(weight)
    largest = logs.max(axis=1)  # PyTensor 2 does not always guard `logsumexp` against underflow.
    pm.Potential("reflectance", largest + pt.log(pt.exp(logs - largest[:, None]).sum(axis=1)))


def build_map_model(
    obs: xr.Dataset,
    *,
    cell: float | None = None,
    merge: float = MERGE,
    shared: Sequence[str] | None = None,
    population: Sequence[str] | None = None,
    terrains: int | None = None,
    priors: Priors = None,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    noise: NoiseOption = None,
    robust: bool | float = False,
    gain: Size = None,
    misfit: bool | float = False,
    law: LawOption = None,
) -> pm.Model:
    """Build the model of a joint map of one band, or that of a body's terrains.

    It runs the same first pass as the fit does, which sets the sigmas.

    Parameters
    ----------
    obs, cell, merge, shared, population, priors, fixed, variant, law, noise, robust, gain, misfit
        As for `fit_map`.
    terrains
        Build the model of `fit_classes(obs, cell=...)` with so many classes.

    Returns
    -------
    pymc.Model
        The dimension `cell` runs over the cells that have data, labelled by their positions in the
        flattened grid.
    """
    check_counts(terrains=terrains)
    if terrains and not (shared is None and population is None):
        raise InputError("Terrains have all their parameters; leave out shared and population.")
    errors = ErrorModel.of(noise, robust, gain, misfit)
    specification = Specification.of(priors, fixed, variant, errors, law)
    parts = CellParts.of(obs, errors, Gridding(cell, merge))
    coords = {"cell": np.flatnonzero(parts.is_seen), "measurement": range(parts.present.sum())}
    with pm.Model(coords=coords, model=None) as model, np.errstate(all="ignore"):
        add_data(encode_specification(specification).drop_vars("prior_bounds"))
        if terrains:
            found = search_terrains(parts, specification, terrains, exactly=True)[0]
            _add_terrains(found.density, specification)
        else:
            add_parts(
                FirstPass.of(parts, tie_cells(parts, specification, shared, population)).density
            )
    return model
