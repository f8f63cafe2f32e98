"""PlanetGLLiM's JSON: geometries, wavelengths, and `[wavelength][value, sigma][geometry]`."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pymc_hapke.io.headings import Source
from pymc_hapke.io.refusals import refusing
from pymc_hapke.io.tables.options import Options, Raw, choose
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError


def _array(entry: dict[str, Any], key: str) -> np.ndarray:
    try:
        return np.array(entry[key], dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{key!r} is not a regular array of numbers ({error}); correct it."
        ) from None


def _key(entry: dict[str, Any], wanted: str) -> str | None:
    return next((key for key in entry if key.strip().lower() == wanted), None)


def read_gllim(text: str, options: Options) -> Raw:
    """Read one sample."""
    with refusing("it is not valid JSON ({}); correct it.", ValueError, RecursionError):
        document = json.loads(text)
    nested = document.items() if isinstance(document, dict) else ()
    samples: dict[str, tuple[Any, ...]] = {}
    for name, entry in [("", document), *nested]:
        if isinstance(entry, dict) and (geometries := _key(entry, "geometries")):
            axes = geometries, _key(entry, "wavelengths")
            keys = [k for k, value in entry.items() if isinstance(value, list) and k not in axes]
            samples |= {(name if len(keys) == 1 and name else k): (entry, k, *axes) for k in keys}
    if not samples:
        raise InputError(
            "it is JSON, but not PlanetGLLiM's, which has 'geometries', 'wavelengths' and an array "
            "of reflectances; save it so, or as a table."
        )
    options.warn_of_named_columns("PlanetGLLiM")
    name = choose("sample", options.sample, list(samples))
    entry, key, geometries, wavelengths = samples[name]
    angles, data = _array(entry, geometries), _array(entry, key)
    if not data.size or not angles.size:
        raise InputError(f"{key!r} or {geometries!r} is empty, so there are no rows to fit.")
    bands = _array(entry, wavelengths).ravel() if wavelengths else np.arange(len(data))
    data = data[:, None] if data.ndim == 2 else data
    if angles.shape[1:] != (3,) or data.shape not in [(len(bands), n, len(angles)) for n in (1, 2)]:
        raise InputError(
            f"its shapes do not agree: geometries {angles.shape}, {len(bands)} wavelengths, "
            f"{key!r} {data.shape}; expected (N, 3) and (wavelengths, 2, N)."
        )
    arrays = {role: xr.DataArray(x, dims="obs") for role, x in zip(ANGLES, angles.T, strict=True)}
    sources = {role: Source(f"{geometries}[{position}]") for position, role in enumerate(ANGLES)}
    for position, role in enumerate(("reflectance", "sigma")[: data.shape[1]]):
        if options.columns.get(role, role) is not None:
            arrays[role] = xr.DataArray(
                data[:, position], {"wavelength": bands}, ("wavelength", "obs")
            )
            sources[role] = Source(f"{key}[{position}]")
    return Raw(arrays, sources, lambda obs: f"geometry {obs + 1}", attrs={"sample": name})
