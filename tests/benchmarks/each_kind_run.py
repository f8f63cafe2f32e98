"""Print the processor seconds of each kind of fit, for whichever package is on the path."""

import json
import time
import warnings

import numpy as np

import pymc_hapke as ph

TRUTH = {"w": 0.7, "b": 0.4, "c": 0.4, "theta": 25.0, "B0": 0.6, "h": 0.1}
ONE_CORE = {"cores": 1, "progressbar": False}


def rows(count, **errors):
    geometry = ph.Geometry.random(count, random_seed=1)
    return ph.simulate(geometry, sigma=ph.Noise(0.02), random_seed=1, **errors, **TRUTH)


def cases():
    """Give each case's function, data, options and number of seeds. All data are synthetic."""
    images = rows(160, group=np.arange(160) // 10, gain=0.03)
    albedos = {"w": np.linspace(0.1, 0.9, 48), "dims": "pixel", "random_seed": 1}
    cube = ph.simulate(ph.Geometry.named("23pplane"), sigma=ph.Noise(0.02), **TRUTH | albedos)
    phase = np.linspace(1, 25, 24)
    scatter = np.random.default_rng(0).normal(0, 0.02, 24)
    curve = {"phase": phase, "magnitude": 10 + 0.035 * phase - 0.3 * np.exp(-phase / 3) + scatter}
    return {
        "plain": (ph.fit, rows(71), {}, 4),
        "gain": (ph.fit, images, {"gain": 0.03}, 2),
        "misfit": (ph.fit, rows(71, misfit=0.02), {"misfit": 0.02}, 2),
        "many rows": (ph.fit, rows(20_000), {}, 1),
        "batch": (ph.fit_batch, cube, {}, 2),
        "curve": (ph.fit_phase_curve, curve, {}, 3),
        "inferred": (ph.fit, rows(71), {"noise": "infer"}, 4),
        "inferred, gain": (ph.fit, images, {"noise": "infer", "gain": "infer"}, 2),
        "inferred, batch": (ph.fit_batch, cube, {"noise": "infer"}, 2),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds = {}
    for name, (function, data, options, seeds) in cases().items():
        if name != "many rows":  # Its code is compiled by then.
            function(data, draws=50, target_ess=0, random_seed=0, **options, **ONE_CORE)
        start = time.process_time()
        for seed in range(seeds):
            function(data, random_seed=seed, **options, **ONE_CORE)
        seconds[name] = (time.process_time() - start) / seeds
    print(json.dumps(seconds))
