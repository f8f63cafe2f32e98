"""Phase curves and their model as constant data, from which any sampler's result is judged."""

import numpy as np
import xarray as xr

from pymc_hapke.data.curve import LABELS, Curve
from pymc_hapke.data.rows import Grouping
from pymc_hapke.kinds.curve.fading import FADES_UP_TO
from pymc_hapke.kinds.curve.specification import CurveModel, CurveSpecification, Size
from pymc_hapke.models.constant_data import decode_specification, encode_specification

MARK = "disk_resolution"
TOGETHER = "shared_by_filters"  # It also marks what a reader of format 2 would misread.
FADES = "fades_up_to"


def is_of_a_survey(specification: CurveSpecification) -> bool:
    """Tell a model that has a system, filters together, or offsets."""
    has_offsets = not specification.errors.are_independent
    return bool(specification.system or specification.shared is not None or has_offsets)


def _encode_circumstances(curves: list[Curve], needs_sky: bool) -> xr.Dataset:
    data = xr.Dataset()
    if nights := [curve.night for curve in curves if curve.night is not None]:
        data["night_index"] = "obs", np.concatenate(nights).astype("int32")
    if names := [curve.apparition for curve in curves if curve.apparition is not None]:
        groups = Grouping.of(np.concatenate(names))
        data["apparition_index"] = "obs", groups.codes.astype("int32")
        sizes = np.bincount(groups.codes).astype("int32")
        data["apparition_size"] = xr.DataArray(sizes, {"apparition": groups.names})
    if any(curve.is_widened is not None for curve in curves):
        marks = [np.zeros(len(x)) if x.is_widened is None else x.is_widened for x in curves]
        data["is_widened"] = "obs", np.concatenate(marks).astype("int32")
    if needs_sky:
        ra, dec = np.hstack([curve.sky for curve in curves if curve.sky is not None])
        data = data.assign(ra=("obs", ra), dec=("obs", dec))
    return data


def encode_curves(models: list[CurveModel]) -> xr.Dataset:
    """Write the curves end to end. Several get a dimension `curve`."""
    curves, specification = [model.curve for model in models], models[0].specification
    numbers = np.arange(len(curves), dtype="int32")
    own = {
        MARK: np.array([model.resolution for model in models], "int32"),
        "curve_number": numbers,
        **dict(zip(Size._fields, np.transpose([model.size for model in models]), strict=True)),
    }
    data = xr.Dataset(
        {
            "phase": ("obs", np.concatenate([curve.phase for curve in curves])),
            "sigma": ("obs", np.concatenate([curve.sigma for curve in curves])),
            "curve_index": ("obs", numbers.repeat(list(map(len, curves)))),
            "from_i_over_f": np.int32(curves[0].from_i_over_f),
            **{name: ("curve", values) for name, values in own.items()},
        },
        {
            "obs": np.concatenate([curve.labels for curve in curves]),
            "curve": [curve.name for curve in curves],
            **{role: ("curve", [getattr(curve, role) for curve in curves]) for role in LABELS},
        },
    )
    data = data.merge(encode_specification(specification))
    system, shared = specification.system, specification.shared
    data = data.merge(_encode_circumstances(curves, bool(system and system.has_pole)))
    if is_of_a_survey(specification):  # Filters that are fitted apart have -1.
        marks = [-1 if shared is None else name in shared for name in specification.bounds]
        data[TOGETHER] = "parameter", np.array(marks, "int32")
    if specification.fades:
        data[FADES] = FADES_UP_TO
    is_log = list(map(specification.is_log_uniform, specification.bounds))
    data["log_uniform"] = "parameter", np.array(is_log, "int32")
    return data if len(curves) > 1 else data.isel(curve=0).drop_vars("curve")


def decode_curves(data: xr.Dataset, magnitude: np.ndarray) -> list[CurveModel]:
    """Undo `encode_curves`, also after some curves have been selected."""

    def marked(variable: str) -> tuple[str, ...]:
        return tuple(map(str, data["parameter"].values[data[variable].values > 0]))

    shared = marked(TOGETHER) if TOGETHER in data and data[TOGETHER].min() >= 0 else None
    plain = decode_specification(data)
    specification = CurveSpecification.extending(
        plain, marked("log_uniform"), shared, FADES in data
    )
    apparitions = None
    if "apparition_index" in data:
        apparitions = data["apparition"].values[data["apparition_index"].values]

    def model(own: xr.Dataset) -> CurveModel:
        rows = own["curve_index"].values == own["curve_number"].item()
        name, body, band = (str(own[x].item()) if x in own else "" for x in ("curve", *LABELS))
        if shared is not None and not band:  # `pm.sample` keeps only the curves' names.
            band = name
        curve = Curve(
            phase=own["phase"].values[rows],
            magnitude=magnitude[rows],
            sigma=own["sigma"].values[rows],
            labels=own["obs"].values[rows],
            from_i_over_f=bool(own["from_i_over_f"].item()),
            name=name,
            object=body,
            filter=band,
            night=own["night_index"].values[rows] if "night_index" in own else None,
            apparition=None if apparitions is None else apparitions[rows],
            sky=np.array([own["ra"], own["dec"]])[:, rows] if "ra" in own else None,
            is_widened=own["is_widened"].values[rows] > 0 if "is_widened" in own else None,
        )
        size = Size(*(own[field].item() for field in Size._fields))
        return CurveModel(curve, specification, size, int(own[MARK].item()))

    if "curve" not in data.dims:
        return [model(data)]
    return [model(data.isel(curve=position)) for position in range(data.sizes["curve"])]
