"""The twelve surfaces on which the paper scores a set of directions."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError

Surfaces: TypeAlias = pd.DataFrame | Sequence[Mapping[str, float]] | Mapping[str, float]
_LOBES = ((0.1, 1.0), (0.4, 0.4), (0.8, 0.1))


def _phase_parameters(phase_function: str, b: float, c: float) -> dict[str, float]:
    """Express one of the paper's phase functions as nearly as another form can."""
    balance = 2 * c - 1
    first, second = np.clip([3 * b * balance, 5 * b * b], -0.9, 0.9)
    return {
        "hg2": {"b": b, "c": c},
        "hg2-signed": {"b": b, "c": balance},
        "hg1": {"xi": -b * balance},
        "legendre": {"b": first, "c": second},
        "hockey-stick": {"b": b},
    }[phase_function]


def paper_surfaces(opposition: bool = True, variant: Variant = PAPER_VARIANT) -> pd.DataFrame:
    """Give the paper's surfaces, numbered 1 to 12, with B0 = 1 or 0 and h = 0.1.

    Another phase function keeps their leading Legendre coefficients, as far as its priors allow.
    Coherent backscatter has BC0 = B0 / 2 and hC = 0.02, and porosity has K = 1.25.
    """
    amplitude = float(opposition)
    common = {"B0": amplitude, "h": 0.1, "BC0": amplitude / 2, "hC": 0.02, "K": 1.25}
    surfaces = [
        {"w": w, "theta": theta, **_phase_parameters(variant.phase_function, *lobes), **common}
        for theta, w, lobes in product((0.5, 25.0), (0.1, 0.7), _LOBES)
    ]
    return pd.DataFrame(surfaces, pd.RangeIndex(1, 13, name="surface"), list(variant.names))


def as_surfaces(surfaces: Surfaces, variant: Variant) -> pd.DataFrame:
    """Check a user's surfaces, and give them as a row each in the kernel's layout."""
    if not isinstance(surfaces, pd.DataFrame):
        listed = [surfaces] if isinstance(surfaces, Mapping) else list(surfaces)
        surfaces = pd.DataFrame(listed, pd.RangeIndex(1, len(listed) + 1))
    if surfaces.empty:
        raise InputError("There are no surfaces; give at least one.")
    columns = variant.ordered({str(name): column for name, column in surfaces.items()})
    checked = {
        parameter.name: parameter.check(column.tolist())
        for parameter, column in zip(variant.parameters, columns, strict=True)
    }
    return pd.DataFrame(checked, surfaces.index).rename_axis("surface")
