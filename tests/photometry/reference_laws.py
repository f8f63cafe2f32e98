"""The empirical laws as their sources print them, in 50 digits, and a surface for each."""

import mpmath as mp

SURFACES = {
    "lommel-seeliger": {"A": 0.25, "beta": -0.025, "gamma": 1.5e-4, "delta": -5e-7},
    "lunar-lambert:polynomial": {
        "A": 0.3,
        "L": 0.8,
        "L1": -0.01,
        "c1": -0.012,
        "c2": 8e-5,
        "c3": -2e-7,
    },
    "minnaert:linear-magnitude": {"A": 0.2, "k": 0.6, "k1": 0.002, "slope": 0.012},
    "akimov:rolo": {
        "A": 0.15,
        "eta": 0.8,
        "surge": 0.2,
        "decay": 0.2,
        "c1": -0.01,
        "c2": 5e-5,
        "c3": -1e-7,
        "c4": 1e-10,
    },
    "shkuratov": {"A": 0.3, "eta": 0.5, "mu1": 0.7, "m": 0.4, "mu2": 8.0},
    "rpv": {"rho_0": 0.15, "k": 0.7, "xi": -0.15},
    "rpv:4p": {"rho_0": 0.15, "k": 1.2, "xi": 0.2, "rho_c": 0.6},
}


def _phase_function(g, p):
    if "beta" in p:
        return mp.exp(p["beta"] * g + p["gamma"] * g**2 + p["delta"] * g**3)
    if "slope" in p:
        return mp.power(10, -p["slope"] * g * 2 / 5)
    surge = p.get("surge", 0)
    powers = sum(p.get(f"c{n}", 0) * g**n for n in range(1, 5))
    return surge * mp.exp(-p.get("decay", 0) * g) + 1 - surge + powers


def _akimov(mu0, mu, g, power):
    if g < 1e-20:
        return 1
    longitude = mp.atan((mu0 / mu - mp.cos(g)) / mp.sin(g))
    cos_latitude = mu / mp.cos(longitude)
    stretched = mp.cos(mp.pi / (mp.pi - g) * (longitude - g / 2))
    return mp.cos(g / 2) * stretched * cos_latitude**power / mp.cos(longitude)


def reflectance_factor(name, p, incidence, emergence, azimuth):
    i, e, psi = map(mp.radians, (incidence, emergence, azimuth))
    mu0, mu = mp.cos(i), mp.cos(e)
    cos_g = min(mu0 * mu + mp.sin(i) * mp.sin(e) * mp.cos(psi), 1)
    g = mp.acos(cos_g)
    degrees = mp.degrees(g)
    law = name.partition(":")[0]
    if law == "rpv":
        square = mp.tan(i) ** 2 + mp.tan(e) ** 2 - 2 * mp.tan(i) * mp.tan(e) * mp.cos(psi)
        hot_spot = 1 + (1 - p.get("rho_c", p["rho_0"])) / (1 + mp.sqrt(abs(square)))
        lobe = (1 - p["xi"] ** 2) / (1 + p["xi"] ** 2 + 2 * p["xi"] * cos_g) ** 1.5
        return p["rho_0"] * (mu0 * mu * (mu0 + mu)) ** (p["k"] - 1) * lobe * hot_spot
    if law == "shkuratov":
        fading = (mp.exp(-p["mu1"] * g) + p["m"] * mp.exp(-p["mu2"] * g)) / (1 + p["m"])
        return p["A"] * fading * _akimov(mu0, mu, g, p["eta"] * g * (mp.pi - g)) / mu0
    if law == "akimov":
        disk = _akimov(mu0, mu, g, p["eta"] * g / (mp.pi - g))
    elif law == "minnaert":
        k = p["k"] + p["k1"] * degrees
        disk = mu0**k * mu ** (k - 1)
    else:
        weight = p.get("L", 1) * mp.exp(p.get("L1", 0) * degrees)
        disk = weight * 2 * mu0 / (mu0 + mu) + (1 - weight) * mu0
    return p["A"] * disk * _phase_function(degrees, p) / mu0


def exact(name, names, point, orders=None):
    """Give REFF, or a derivative, at a point: the parameters' values and then the three angles."""

    def function(*x):
        return reflectance_factor(name, dict(zip(names, x, strict=False)), *x[-3:])

    with mp.workdps(50):
        point = [mp.mpf(float(x)) for x in point]
        return float(function(*point) if orders is None else mp.diff(function, point, orders))
