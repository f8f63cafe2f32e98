"""The twelve surfaces on which the paper scores a set of directions."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import Geometry
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.parallel import stream

Surfaces: TypeAlias = pd.DataFrame | Sequence[Mapping[str, float]] | Mapping[str, float]
_LOBES = ((0.1, 1.0), (0.4, 0.4), (0.8, 0.1))  # The paper's pairs of b and c.
# A grid on which another law is fitted to these surfaces; it avoids grazing angles.
_ZENITHS, _AZIMUTHS = (5, 25, 45, 60, 75), (0, 45, 90, 135, 180)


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


def nearest_surfaces(specification: Specification, hapke: pd.DataFrame) -> pd.DataFrame:
    """Give the surfaces of another law that best imitate some of the paper's model."""
    geometry = Geometry(*np.transpose(list(product(_ZENITHS, _ZENITHS, _AZIMUTHS))))
    fits = [
        LeastSquares([Rows.at(geometry, reff, reff)], specification).solve(stream(0)).surfaces[0]
        for reff in reflectance(geometry, **{str(k): v.to_numpy() for k, v in hapke.items()})
    ]
    surfaces = pd.DataFrame(fits, hapke.index, list(specification.law.names))
    inside = {name: surfaces[name].clip(*specification.bounds[name]) for name in specification.free}
    return surfaces.assign(**inside)


def surface_like(law: ReflectanceLaw, hapke: Mapping[str, float]) -> dict[str, float]:
    """Give the values that a variant shares with a paper's surface, or another law's imitation."""
    if isinstance(law, Variant):
        return {name: value for name, value in hapke.items() if name in law.names}
    nearest = nearest_surfaces(Specification.of(law=law), pd.DataFrame([hapke])).iloc[0]
    return {name: float(f"{nearest[name]:.4g}") for name in law.names}


def as_surfaces(surfaces: Surfaces, law: ReflectanceLaw) -> pd.DataFrame:
    """Check a user's surfaces, and give them as a row each in the kernel's layout."""
    if not isinstance(surfaces, pd.DataFrame):
        listed = [surfaces] if isinstance(surfaces, Mapping) else list(surfaces)
        surfaces = pd.DataFrame(listed, pd.RangeIndex(1, len(listed) + 1))
    if surfaces.empty:
        raise InputError("There are no surfaces; give at least one.")
    columns = law.ordered({str(name): column for name, column in surfaces.items()})
    checked = {
        parameter.name: parameter.check(column.tolist())
        for parameter, column in zip(law.parameters, columns, strict=True)
    }
    return pd.DataFrame(checked, surfaces.index).rename_axis("surface")
