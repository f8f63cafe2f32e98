"""Synthetic phase curves. They come from the fine integral of `ph.phase_curve`, not the fit's."""

import numpy as np
import pandas as pd

import pymc_hapke as ph
from pymc_hapke.photometry.phase_systems import spline_basis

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


def hg1g2(phase, H, G1, G2):
    return H - 2.5 * np.log10([G1, G2, 1 - G1 - G2] @ spline_basis(phase))


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


def survey(rng, nights=100):
    """Give six years of a rotating, tilted ellipsoid in g and r, and its truth.

    It is visited twice a night, up to three hours apart, and is as bright as its projected area.
    The true H is the mean magnitude at opposition, over the rotation and over the whole orbit.
    """
    radius, tilt, start = rng.uniform([2.2, 0, 0], [3.2, 0.3, 2 * np.pi])

    def on_orbit(angle):
        return radius * np.array(
            [np.cos(angle), *np.outer([np.cos(tilt), np.sin(tilt)], np.sin(angle))]
        )

    def seen(days):
        year = 2 * np.pi * days / 365.25
        body = on_orbit(start + year / radius**1.5)
        earth = np.array([np.cos(year), np.sin(year), 0 * year])
        return body, earth, _unit(body - earth)

    long, flat = rng.uniform([1, 1], [1.5, 1.3])
    frame = np.linalg.qr(rng.normal(size=(3, 3)))[0]

    def dimming(view, turn):
        x, y, z = frame @ view
        x, y = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        return -1.25 * np.log10((x / long) ** 2 + y**2 + (z * flat) ** 2)

    days = np.arange(6 * 365.0)
    _, earth, view = seen(days)
    days = rng.choice(days[(view * earth).sum(axis=0) > 0], nights, replace=False)
    days = np.sort(days).repeat(2) + rng.uniform(0, 3 / 24, 2 * nights)
    body, _, view = seen(days)
    phase = np.degrees(np.arccos((view * _unit(body)).sum(axis=0)))
    G1, colour, period = rng.uniform(0.15, 0.8), rng.uniform(0.4, 0.7), 3 * 10 ** rng.uniform() / 24
    G2 = 0.535 * (1 - G1 / 0.843) + rng.normal(0, 0.03)
    is_green = rng.random(len(days)) < 0.5
    magnitude = hg1g2(phase, 12 + colour * is_green, G1, G2) + dimming(
        view, 2 * np.pi * days / period
    )
    table = {
        "phase": phase,
        "magnitude": magnitude + rng.normal(0, 0.02, len(days)),
        "sigma": 0.02,
        "filter": np.where(is_green, "g", "r"),
        "time": 59_000 + days,
        "ra": np.degrees(np.arctan2(view[1], view[0])) % 360,
        "dec": np.degrees(np.arcsin(view[2])),
    }
    angle, turn = (2 * np.pi * np.mgrid[:40, :40] / 40).reshape(2, -1)
    H = 12 + colour + dimming(_unit(on_orbit(angle)), turn).mean()
    return pd.DataFrame(table), {"H": H, "G1": G1, "G2": G2, "colour": colour}
