"""The marginal likelihood of a fit, by importance sampling around its draws."""

import math

from pymc_hapke.kinds.curve.fitted import FittedBody
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.problem import Problem
from pymc_hapke.samplers.importance.pools import Proposal
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from pymc_hapke.support.parallel import Running, stream

# These trade time against the evidence's Monte Carlo error, which is reported.
_FITTED_DRAWS, _POOL = 2000, 2048
_GOOD_EFFICIENCY, _MOST_ROUNDS = 0.3, 4


def evidence_of(
    problem: Problem, fitted: Fitted | FittedBody, running: Running
) -> tuple[float, float]:
    """Give the log-evidence and its Monte Carlo error, or NaN where a prior is improper."""
    if problem.specification.improper:
        return math.nan, math.nan
    rng, named = stream(running.seed, 2), fitted.thinned(_FITTED_DRAWS).named
    proposal = Proposal.fitted_to(rng, problem.positions(named))
    sampler = ImportanceSampler(rng, problem.density(running.cores), [proposal])
    sampler.adapt(_GOOD_EFFICIENCY, _MOST_ROUNDS)
    pool = sampler.draw(_POOL)  # A new one, since the last was chosen for its even weights.
    return pool.log_evidence, math.sqrt(1 / pool.effective - 1 / len(pool))
