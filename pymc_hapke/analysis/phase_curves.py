"""The H, G fit that goes beside the posterior of a phase curve."""

import pandas as pd

from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.curve.posterior import CurvePosterior
from pymc_hapke.kinds.registry import posterior_of


def hg_fits(idata: InferenceResult) -> pd.DataFrame:
    """Fit the IAU's H, G system by least squares to each curve of `fit_phase_curve`'s result.

    Gives `H`, `G`, the residuals' `rms` and `G_at_bound`, with a row for each curve. The rows are
    weighted as in the result. For an I/F, `H` is -2.5 log10 of the geometric albedo.

    `H_G1G2`, `G1` and `G2`, each with its `_sd`, are what the posterior implies: the H, G1, G2
    closest to each draw's curve between 0.3° and 30°.
    """
    return posterior_of(idata, needed=CurvePosterior).hg_fits()
