"""Parameter maps: writing ours as images, and reading ours and published ones."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.fits_writer import NOTE_CARDS
from pymc_hapke.io.images.isis import label_group
from pymc_hapke.io.images.isis_writer import ISIS_GROUP
from pymc_hapke.io.images.layout import SETTINGS
from pymc_hapke.io.images.map_files import map_dims, read_layers, write_layers
from pymc_hapke.io.images.products import open_product
from pymc_hapke.io.images.raster import Raster, entry
from pymc_hapke.io.refusals import blaming
from pymc_hapke.kinds.batch.layout import batch_specification, is_sound
from pymc_hapke.models.specification import Fixed, Specification, agreed_law
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import LawOption, stated_law
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike

# Every format's label can hold the second characters. JSON's escapes stand in for their own uses.
_FOR_LABELS, _FROM_LABELS = str.maketrans('"{}', "'()"), str.maketrans("'()", '"{}')
_ESCAPED = {ord(character): f"\\u{ord(character):04x}" for character in "'()"}
_KINDS = ("mean", "sd", "q05", "q95", "best")
_DIAGNOSTICS: tuple[str, ...] = (
    "p_value",
    "scatter",
    "chi2",
    "n_pixels",
    "n_images",
    "n_observations",
    "status",
)
_DIAGNOSTICS += ("mixed",)
# The bands of the LROC team's maps, in the order of those that have no names.
_LROC = {"w": "w", "b": "b", "c": "c", "bc0": "BC0", "hc": "hC", "bs0": "B0", "hs": "h"}
_LROC |= {"theta": "theta", "phi": "phi"}
_LROC_VARIANT = Variant(phase_function="hg2-signed", coherent_backscatter=True, porosity=True)
_LARGEST_LROC_C = 2.4  # Of Hapke's relation between b and c, which their maps follow past 1.


def write_map(result: xr.Dataset, path: PathLike) -> None:
    """Write a map as a georeferenced image, with north up. This needs the `images` extra.

    Parameters
    ----------
    result
        Of `fit_map`. Each parameter gives the bands `w_mean`, `w_sd`, `w_q05`, `w_q95` and
        `w_best`, which are null where the fit did not converge. Then come `p_value`, `chi2`, the
        counts and `status`. The bands repeat for each wavelength. A `mosaic` can be written too,
        and so can the terrains of `fit_classes`.
    path
        Its ending gives the format: `.tif`, `.cub`, `.img` (ENVI) or `.fits`.
    """
    result = getattr(result, "terrains", result)
    if not isinstance(result, xr.Dataset) or (dims := map_dims(result)) is None:
        raise InputError("Expected a map on latitude and longitude, or on y and x; see ph.fit_map.")
    if "status" not in result:
        layers = [name for name, x in result.data_vars.items() if set(dims) <= set(x.dims)]
        return write_layers(result[layers], path, {})
    names = [f"{name}_{kind}" for name in batch_specification(result).bounds for kind in _KINDS]
    fitted = result[[name for name in names if name in result]].where(is_sound(result))
    layers_of_fit = fitted.assign({name: result[name] for name in _DIAGNOSTICS if name in result})
    settings = result.attrs["settings"].translate(_ESCAPED).translate(_FOR_LABELS)
    return write_layers(layers_of_fit, path, {SETTINGS: settings})


def _own_specification(raster: Raster) -> Specification | None:
    label = raster.label or {}
    label = label_group(label, "IsisCube", ISIS_GROUP) if raster.format is Format.ISIS else label
    if (text := entry(label, SETTINGS, NOTE_CARDS[SETTINGS])) is None:
        return None
    try:
        return Specification.from_settings(json.loads(text.translate(_FROM_LABELS)))
    except (ValueError, LookupError, TypeError):
        raise InputError("the model in its label is damaged; write the map again.") from None


def _bands(names: list[str], wanted: Mapping[str, str]) -> dict[str, list[int]]:
    """Give the bands of each parameter, from what each may be called."""
    found: dict[str, list[int]] = {}
    for band, name in enumerate(names):
        if name in wanted:
            found.setdefault(wanted[name], []).append(band)
    return found


def _lroc(raster: Raster, bands: dict[str, list[int]]) -> tuple[xr.Dataset, Variant]:
    """Read LROC's nine parameters, and leave out the terms that they switch off."""
    data = read_layers(raster, bands)
    crowding = 1.209 * data["phi"] ** (2 / 3)
    with np.errstate(invalid="ignore", divide="ignore"):
        data["K"] = xr.where(crowding == 0, 1.0, -np.log(1 - crowding) / crowding)
    switches = {"coherent_backscatter": "BC0", "porosity": "phi"}
    used = {switch: bool((data[name] > 0).any()) for switch, name in switches.items()}
    return data, replace(_LROC_VARIANT, **used)  # type: ignore[arg-type]


def _parameters(raster: Raster, stated: ReflectanceLaw | None) -> tuple[xr.Dataset, ReflectanceLaw]:
    names = [raster.band_name(band) for band in range(raster.shape[0])]
    if specification := _own_specification(raster):
        data = read_layers(raster, _bands(names, {f"{x}_best": x for x in specification.free}))
        return data.assign(specification.fixed), agreed_law(specification.law, stated, None)
    plain = [re.sub(r"^(b[cs])o$", r"\g<1>0", name.lower()) for name in names]
    if not any(names) and len(names) == len(_LROC) and "hapkeparammap" in raster.path.name.lower():
        plain = list(_LROC)
    if len(bands := _bands(plain, _LROC)) == len(_LROC):
        data, own = _lroc(raster, bands)
        return data, stated or own
    law = stated or PAPER_VARIANT
    bands = _bands(plain, {name.lower(): name for name in law.names})
    if not bands:
        raise InputError(
            f"none of its bands is named after a parameter ({', '.join(law.names)}), so it is not "
            "a parameter map."
        )
    return read_layers(raster, bands), law


def _within_bounds(data: xr.Dataset, law: ReflectanceLaw) -> xr.Dataset:
    """Blank the cells whose values the law does not allow."""
    for parameter in law.parameters:
        values, (least, most) = data[parameter.name], parameter.allowed
        most = _LARGEST_LROC_C if parameter.name == "c" and least < 0 else most
        if (outside := (values < least) | (values > most)).any():
            message = f"its {parameter.name} lies outside [{least:g}, {most:g}]"
            if outside.sum() > values.count() / 2:
                raise InputError(f"{message}; check the model (variant=) and the map's scaling.")
            warn(f"In {int(outside.sum()):,} of the map's cells {message}, so they are not used.")
            data[parameter.name] = values.where(~outside)
    return data


def read_parameter_map(
    path: PathLike, *, variant: Variant | None = None, law: LawOption = None, fixed: Fixed = None
) -> xr.Dataset:
    """Read a map of parameters with which to `correct` images. This needs the `images` extra.

    Parameters
    ----------
    path
        A map from `write_map`, of which the best fits are read; one of LROC's, with the bands w, b,
        c, Bc0, hc, Bs0, hs, theta and phi; or any image whose bands are named after parameters.
    variant, law
        The model of a map that does not record it. LROC's is known: `hg2-signed` and H 2002.
    fixed
        Values of the parameters that the map lacks.

    Returns
    -------
    xarray.Dataset
        A variable for each parameter, on any wavelengths and then on `(latitude, longitude)`, or
        on `(y, x)` where the projection is not cylindrical.
    """
    raster = open_product(path)[0]
    with blaming(Path(path)):
        data, law = _parameters(raster, stated_law(law, variant))
        law.check_names(fixed or {})
        data = data.assign(fixed or {})
        if missing := [name for name in law.names if name not in data]:
            raise InputError(
                f"it has no band for {', '.join(missing)}; give a value with fixed= (--fix), or "
                "name the map's model with variant= or law=."
            )
        data = _within_bounds(data[list(law.names)], law)
    settings = Specification(law, {}, {}).settings()
    data = data.assign_attrs(sample=Path(path).stem, settings=json.dumps(settings))
    data.encoding["source"] = str(Path(path).absolute())  # Where xarray notes a Dataset's file.
    return data


def map_law(data: xr.Dataset) -> ReflectanceLaw:
    """Give the law of a parameter map."""
    return Specification.from_settings(json.loads(data.attrs["settings"])).law
