"""A model and its rows as constant data, which is how any sampler's result says what was fitted."""

import json

import numpy as np
import xarray as xr

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.noise_form import FirstPass
from pymc_hapke.models.informative_prior import InformativePrior
from pymc_hapke.models.specification import Specification
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import record_of, recorded_law
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError


def _encode_priors(specification: Specification) -> xr.Dataset:
    """Lay the informative priors' tables end to end, under labels such as `b ~ Beta(2, 5)`."""
    if not (priors := specification.custom):
        return xr.Dataset()
    tables = [prior.table for prior in priors.values()]
    return xr.Dataset(
        {
            "informative_priors": ("informative_prior", np.array(list(map(len, tables)), "int32")),
            "prior_tables": (("prior_piece", "prior_term"), np.vstack(tables)),
        },
        {"informative_prior": [f"{name} ~ {prior.description}" for name, prior in priors.items()]},
    )


def _decode_priors(data: xr.Dataset, bounds: dict) -> dict[str, InformativePrior]:
    if "informative_priors" not in data:
        return {}
    tables = np.split(data["prior_tables"].values, data["informative_priors"].values.cumsum()[:-1])
    labels = [str(label).split(" ~ ") for label in data["informative_prior"].values]
    return {
        name: InformativePrior(description, bounds[name], table)
        for (name, description), table in zip(labels, tables, strict=True)
        if name in bounds
    }


def _encode_law(law: ReflectanceLaw) -> xr.Dataset:
    """Give a variant's codes. Any other law is the label of a single entry, in JSON."""
    if isinstance(law, Variant):
        options = {"variant_option": list(Variant.__dataclass_fields__)}
        return xr.Dataset(
            {"variant": xr.DataArray(np.array(law.to_codes(), dtype="int32"), options)}
        )
    label = {"law_record": [json.dumps(record_of(law))]}
    return xr.Dataset({"law": xr.DataArray(np.ones(1, dtype="int32"), label)})


def _decode_law(data: xr.Dataset) -> ReflectanceLaw:
    if "variant" in data:
        return Variant.from_codes(data["variant"].values.tolist())
    return recorded_law(data["law_record"].item(), is_json=True)


def encode_specification(specification: Specification) -> xr.Dataset:
    """Write a specification in numbers, which is all that `pm.Data` holds."""
    numbers = xr.Dataset(
        {
            "prior_bounds": (("parameter", "bound"), list(specification.bounds.values())),
            **specification.fixed,
            **specification.errors.constants,
            **specification.errors.marks,
        },
        coords={"parameter": list(specification.bounds), "bound": ["lower", "upper"]},
    )
    return _encode_law(specification.law).merge(numbers).merge(_encode_priors(specification))


def records_a_model(data: xr.Dataset) -> bool:
    """Tell constant data that `encode_specification` has written to."""
    return ("variant" in data or "law_record" in data) and "prior_bounds" in data


def records_rows(data: xr.Dataset) -> bool:
    """Tell whether constant data hold a model and its rows, none of which is a random variable."""
    return records_a_model(data) and all(name in data for name in (*ANGLES, "sigma"))


def decode_specification(data: xr.Dataset) -> Specification:
    """Undo `encode_specification`. In format 1 a prior is known only by its support.

    A parameter that is among the data, where `pm.do` puts it, counts as fixed.
    """
    law = _decode_law(data)
    names = map(str, data["parameter"].values)
    bounds = dict(zip(names, map(tuple, data["prior_bounds"].values.tolist()), strict=True))
    if many := [name for name in bounds if name in data and data[name].size > 1]:
        raise InputError(f"{many[0]} is held at several values; this needs it held at one.")
    bounds = {name: pair for name, pair in bounds.items() if name not in data}
    fixed = {name: float(data[name].item()) for name in law.names if name not in bounds}
    errors = ErrorModel.restored(bounds, data)
    return Specification(law, bounds, fixed, errors, _decode_priors(data, bounds))


def constant_data(rows: Rows, specification: Specification) -> xr.Dataset:
    """Give the constant data of a model of one surface."""
    columns = dict(zip(ANGLES, rows.angles, strict=True), sigma=rows.sigma)
    data = xr.Dataset({k: ("obs", v) for k, v in columns.items()}, {"obs": rows.labels})
    if rows.groups is not None:
        grouping = rows.grouping
        data["group_index"] = "obs", grouping.codes.astype("int32")
        data["group_size"] = xr.DataArray(np.bincount(grouping.codes), {"group": grouping.names})
    if rows.widening is not None:
        data["widening"] = "obs", rows.widening
    if rows.members is not None:
        data["member"] = "obs", rows.members.astype("int32")
    if rows.first_pass:
        data = data.merge(rows.first_pass.encoded())
    return data.merge(encode_specification(specification))


def decode_rows(data: xr.Dataset, reflectance: np.ndarray) -> Rows:
    """Undo `constant_data`, given the observed values."""
    sigma = data["sigma"].values
    if "noise" in data:  # `pm.do` holds the level. In older formats it is a fraction of the model.
        sigma = data["noise"].item() * (sigma if "first_surface" in data else np.abs(reflectance))
    rows = Rows(
        np.array([data[name].values for name in ANGLES], dtype=float),
        np.array(reflectance, dtype=float),
        np.array(sigma, dtype=float),
        data["obs"].values,
        data["group"].values[data["group_index"].values] if "group_index" in data else None,
        members=data["member"].values if "member" in data else None,
    )
    if (first_pass := FirstPass.decoded(data, rows.grouping)) is None:
        return rows
    return rows.after(first_pass, data["widening"].values if "widening" in data else None)
