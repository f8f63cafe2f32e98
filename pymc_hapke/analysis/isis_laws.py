"""The empirical laws as ISIS has them: tables against phase angle, which it joins by splines."""

from collections.abc import Mapping

import numpy as np

from pymc_hapke.photometry import empirical
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.named_laws import is_built_in, parts_of
from pymc_hapke.support.errors import InputError, warn

# Closest near opposition, where a surge is, and where the splines' free end errs most.
_PHASES = np.concatenate([np.arange(0, 2, 0.1), np.arange(2, 10, 0.5), np.arange(10, 181)])
USUAL_REFERENCE = 30.0  # The incidence, and so the phase angle, to which `photomet` corrects.
_STEEPEST_REFERENCE = 80.0  # Nearer the terminator there is too little light to correct to.
_NAMES = {
    "lommel-seeliger": "LunarLambertEmpirical",
    "lunar-lambert": "LunarLambertEmpirical",
    "minnaert": "MinnaertEmpirical",
}


def isis_name(law: ReflectanceLaw) -> str:
    """Give ISIS's name for an empirical law, and refuse one that it lacks."""
    if not is_built_in(law) or (disk := parts_of(str(law))[0]) not in _NAMES:
        raise InputError(
            f"ISIS's photomet has no law {law}; fit hapke, {', '.join(_NAMES)}, or correct the "
            "data here with ph.correct (pymc-hapke correct)."
        )
    return _NAMES[disk]


def isis_reference(phase: np.ndarray) -> float:
    """Give a reference incidence among the measured phase angles, where an empirical law holds."""
    nearest = float(np.clip(USUAL_REFERENCE, phase.min(), phase.max()))
    reference = min(round(nearest, 1), _STEEPEST_REFERENCE)
    if reference != USUAL_REFERENCE:
        warn(
            f"The law holds only at the measured phase angles, {phase.min():.3g}° to "
            f"{phase.max():.3g}°, so Incref is {reference:g} and not {USUAL_REFERENCE:g}."
        )
    return reference


def isis_tables(
    law: ReflectanceLaw, surface: Mapping[str, float], largest_phase: float
) -> dict[str, str]:
    """Give the keywords of a surface, which must hold up to the largest measured phase angle."""
    disk, form = parts_of(str(law))
    tables = {"PhaseList": _PHASES}
    if disk == "minnaert":
        exponents = empirical.minnaert_exponent(_PHASES, surface["k"], surface["k1"])
        if empirical.minnaert_exponent(largest_phase, surface["k"], surface["k1"]) < 0:
            raise InputError(
                "ISIS refuses a negative k, which this fit reaches at the measured phase angles; "
                "fit again with a prior that keeps k1 higher."
            )
        tables["KList"] = exponents.clip(min=0)
    else:
        tables["LList"] = empirical.lunar_weight(_PHASES, surface.get("L", 1), surface.get("L1", 0))
    phase_function = empirical.PHASE_FUNCTIONS[form](_PHASES, dict(surface))
    tables["PhaseCurveList"] = surface["A"] * phase_function
    return {key: f'"{",".join(map("{:.8g}".format, values))}"' for key, values in tables.items()}
