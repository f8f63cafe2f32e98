"""Phase curves and their model as constant data, from which any sampler's result is judged."""

import numpy as np
import xarray as xr

from pymc_hapke.data.curve import LABELS, Curve
from pymc_hapke.kinds.curve.specification import CurveModel, CurveSpecification, Size
from pymc_hapke.models.constant_data import decode_specification, encode_specification

MARK = "disk_resolution"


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
    is_log = list(map(specification.is_log_uniform, specification.bounds))
    data["log_uniform"] = "parameter", np.array(is_log, "int32")
    return data if len(curves) > 1 else data.isel(curve=0).drop_vars("curve")


def decode_curves(data: xr.Dataset, magnitude: np.ndarray) -> list[CurveModel]:
    """Undo `encode_curves`, also after some curves have been selected."""
    is_log = data["log_uniform"].values.astype(bool)
    specification = CurveSpecification.extending(
        decode_specification(data), tuple(map(str, data["parameter"].values[is_log]))
    )

    def model(own: xr.Dataset) -> CurveModel:
        rows = own["curve_index"].values == own["curve_number"].item()
        name, body, band = (str(own[x].item()) if x in own else "" for x in ("curve", *LABELS))
        curve = Curve(
            phase=own["phase"].values[rows],
            magnitude=magnitude[rows],
            sigma=own["sigma"].values[rows],
            labels=own["obs"].values[rows],
            from_i_over_f=bool(own["from_i_over_f"].item()),
            name=name,
            object=body,
            filter=band,
        )
        size = Size(*(own[field].item() for field in Size._fields))
        return CurveModel(curve, specification, size, int(own[MARK].item()))

    if "curve" not in data.dims:
        return [model(data)]
    return [model(data.isel(curve=position)) for position in range(data.sizes["curve"])]
