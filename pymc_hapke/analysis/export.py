"""Handing fitted parameters to spreadsheets and to ISIS."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_hapke.analysis.isis_laws import USUAL_REFERENCE, isis_name, isis_reference, isis_tables
from pymc_hapke.compat import InferenceResult
from pymc_hapke.kinds.registry import AnyResult, posterior_of
from pymc_hapke.kinds.surface.best_fit import BestFit
from pymc_hapke.kinds.surface.posterior import SurfacePosterior
from pymc_hapke.photometry.formulas import lobes
from pymc_hapke.photometry.geometry import phase_angle
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike, write_text
from pymc_hapke.support.text import spreadsheet_safe
from pymc_hapke.support.version import __version__

_ISIS_H_FUNCTION = 1981


def write_csv(table: pd.DataFrame, path: PathLike, comment: str = "") -> None:
    """Write a table in which no text can pass for a formula."""
    safe = table.map(spreadsheet_safe).rename(columns=spreadsheet_safe)
    heading = f"# {comment}\n" if comment else ""
    write_text(path, heading + safe.to_csv(index=False, lineterminator="\n"))


def export_table(
    result: AnyResult, path: PathLike | None = None, *, model: Any = None
) -> pd.DataFrame:
    """Give fitted parameters as a flat table, and write it as CSV to `path` if given.

    A single fit has a row for each parameter, fixed ones included, and a batch or a spectrum has
    one for each band or pixel. The column `model` names the law, which gives them their meaning.
    `model` is as for `summarize`.
    """
    posterior = posterior_of(result, model)
    table = posterior.table()
    if posterior.law is not None:
        table["model"] = str(posterior.law)
    if "sample" in posterior.result.attrs:
        table["sample"] = posterior.result.attrs["sample"]
    if path is not None:
        write_csv(table, path)
    return table


def _isis_keywords(variant: Variant, surface: dict[str, float]) -> tuple[str, dict[str, float]]:
    common = {
        "Wh": surface["w"],
        "Hh": surface["h"],
        "B0": surface["B0"],
        "Theta": surface["theta"],
    }
    if variant.phase_function == "legendre":
        name, phase = "HapkeLeg", {"Bh": surface["b"], "Ch": surface["c"]}
        expressible = max(map(abs, phase.values())) <= 1
    else:
        sharpness, backward = lobes(np, variant, surface)
        name, phase = "HapkeHen", {"Hg1": sharpness, "Hg2": backward}
        expressible = abs(sharpness) < 1 and 0 <= backward <= 1
    if not expressible or surface["w"] == 0:
        found = ", ".join(f"{key} = {value:.4g}" for key, value in (common | phase).items())
        raise InputError(
            f"ISIS refuses {found}: it needs Wh > 0, |Hg1| < 1, Hg2 in [0, 1], and Bh and Ch in "
            "[-1, 1]. Fit again within those, with the phase function hg2 or legendre."
        )
    return name, common | phase


def isis_variant(variant: Variant) -> Variant:
    """Give the model that ISIS would compute, and refuse one whose parameters it lacks."""
    nearest = Variant(_ISIS_H_FUNCTION, variant.phase_function)
    if variant.coherent_backscatter or variant.porosity or variant.anisotropic:
        raise InputError(f"ISIS cannot express the model ({variant}); fit again with ({nearest}).")
    return nearest


def check_isis(law: ReflectanceLaw) -> None:
    """Refuse a law that ISIS lacks."""
    if isinstance(law, Variant):
        isis_variant(law)
    else:
        isis_name(law)


def _hapke_in_isis(variant: Variant, best: BestFit) -> dict[str, object]:
    nearest = isis_variant(variant)
    name, keywords = _isis_keywords(variant, best.parameters)
    if variant != nearest:
        in_isis = evaluator(nearest)(best.mode, best.fitted.rows.table)
        error = np.abs(in_isis / best.fitted.model(best.mode) - 1).max()
        warn(
            f"ISIS uses the 1981 H function, so it will differ from this fit by up to {error:.2%} "
            "in the measured directions. Fit with Variant(h_function=1981) (--h-function 1981)."
        )
    numbers = {key: f"{value:.12f}" for key, value in keywords.items()}
    # By default ISIS drops the opposition effect at the reference geometry; `correct` keeps it.
    return {"Name": name, **numbers, "ZeroB0Standard": "False"}


def export_isis(idata: InferenceResult, path: PathLike | None = None) -> str:
    """Give the best fit as PVL for `photomet frompvl=`, and write it to `path` if given.

    That is the posterior's mode, because the mean of a curved posterior need not fit the data. ISIS
    has the 1981 H function only: a fit with another gets a warning that says how far apart they
    are. Coherent backscatter, porosity and anisotropic scattering are refused. Of the other laws
    ISIS has Lommel-Seeliger, lunar-Lambert and Minnaert.
    """
    best = posterior_of(idata, needed=SurfacePosterior).residuals
    fitted, law = best.fitted, best.fitted.specification.law
    if isinstance(law, Variant):
        model, reference = _hapke_in_isis(law, best), USUAL_REFERENCE
    else:
        phase = phase_angle(*fitted.rows.angles)
        model = {"Name": isis_name(law), **isis_tables(law, best.parameters, phase.max())}
        reference = isis_reference(phase)

    def block(title: str, entries: dict[str, object]) -> list[str]:
        lines = [f"    {key} = {value}" for key, value in entries.items()]
        return [f"Object = {title}", "  Group = Algorithm", *lines, "  End_Group", "End_Object"]

    normalisation = {"Name": "Albedo", "Incref": reference}
    normalisation |= {"Incmat": 0.0, "Thresh": 30.0, "Albedo": 1.0}
    lines = [
        f"# Best fit by pymc-hapke {__version__} ({law})",
        *block("PhotometricModel", model),
        *block("NormalizationModel", normalisation),
        "End\n",
    ]
    text = "\n".join(lines)
    if path is not None:
        write_text(path, text)
    return text
