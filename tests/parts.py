"""Setting the direct density of parts beside its PyMC model."""

import numpy as np
from scipy.special import logit

from pymc_hapke.models.parts.ties import weights_of


def pymc_log_density(built, ties, points):
    """Give the model's log-density of the sampler's coordinates, where nothing is stretched."""
    named = {name: values for name, _, values in ties.variables(points)}
    assert {rv.name for rv in built.free_RVs} <= set(named)

    def unbounded(rv, value):
        transform = built.rvs_to_transforms[rv]
        if transform is None or transform.name == "log":
            return value if transform is None else np.log(value)
        bounds = ties.specification.bounds[rv.name.removeprefix("log_").removesuffix("_level")]
        lower, upper = np.log(bounds) if rv.name.startswith("log_") else bounds
        return logit((value - lower) / (upper - lower))

    logp, found = built.compile_logp(mode="FAST_COMPILE"), []
    for k, common in enumerate(points.common):
        values = {
            built.rvs_to_values[rv].name: unbounded(rv, named[rv.name][k]) for rv in built.free_RVs
        }
        # The model has standard normal weights where the sampler has coefficients.
        ratios = [named[weights_of(name)][k] / common[block] for name, block in ties.blocks.items()]
        found.append(logp(values) + sum(np.log(ratio).sum() for ratio in ratios))
    return np.array(found)
