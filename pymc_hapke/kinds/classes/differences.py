"""How the parameters of several surfaces differ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.inference.summary import statistics


def differences_of(named: Mapping[str, np.ndarray], labels: Sequence[Any], of: str) -> pd.DataFrame:
    """Give each surface less the first, from draws whose last axis runs over the surfaces."""
    index = pd.MultiIndex.from_product([labels[1:], list(named)], names=[of, "parameter"])
    draws = np.array([x.reshape(-1, len(labels)) for x in named.values()]).transpose(2, 0, 1)
    if len(labels) == 1:
        return pd.DataFrame(statistics(draws[0])).iloc[:0].set_axis(index)
    return pd.DataFrame(statistics((draws[1:] - draws[0]).reshape(len(index), -1)), index)
