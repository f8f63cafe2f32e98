"""Synthetic phase curves. They come from the fine integral of `ph.phase_curve`, not the fit's."""

import numpy as np

import pymc_hapke as ph

ONE_LOBE = ph.Variant(phase_function="hg1")
IDA = {"w": 0.22, "xi": -0.33, "theta": 18.0, "B0": 1.5, "h": 0.02}  # Helfenstein et al. 1996
PHASES = np.geomspace(0.4, 28, 25)


def magnitudes(phase, surface=IDA, H=10.0, variant=ONE_LOBE):
    return H - 2.5 * np.log10(ph.phase_curve(surface, phase, variant=variant).values)


def synthetic(seed=0, phase=PHASES, noise=0.03, **truth):
    errors = noise * np.random.default_rng(seed).standard_normal(len(phase))
    return {"phase": phase, "magnitude": magnitudes(phase, **truth) + errors}


def asteroid_from_prior(rng):
    return {
        "w": rng.uniform(),
        "xi": rng.uniform(-0.7, 0.3),
        "theta": rng.uniform(0, 45),
        "B0": rng.uniform(0, 4),
        "h": 0.005 * 100 ** rng.uniform(),
    }
