"""The model in 40-digit arithmetic, written as the textbooks give it and sharing no code."""

import itertools

import numpy as np
from mpmath import mp, mpf

mp.dps = 40


def _roughness(i, e, psi, theta):
    if theta == 0:
        return mp.cos(i), mp.cos(e), 1
    t = mp.tan(theta)
    chi = 1 / mp.sqrt(1 + mp.pi * t**2)

    def e1(x):
        return mp.exp(-2 / (mp.pi * t * mp.tan(x))) if x else 0

    def e2(x):
        return mp.exp(-1 / (mp.pi * (t * mp.tan(x)) ** 2)) if x else 0

    def eta(x):
        return chi * (mp.cos(x) + mp.sin(x) * t * e2(x) / (2 - e1(x)))

    half = mp.sin(psi / 2) ** 2
    if i <= e:
        d = 2 - e1(e) - psi / mp.pi * e1(i)
        mu0 = chi * (mp.cos(i) + mp.sin(i) * t * (mp.cos(psi) * e2(e) + half * e2(i)) / d)
        mu = chi * (mp.cos(e) + mp.sin(e) * t * (e2(e) - half * e2(i)) / d)
    else:
        d = 2 - e1(i) - psi / mp.pi * e1(e)
        mu0 = chi * (mp.cos(i) + mp.sin(i) * t * (e2(i) - half * e2(e)) / d)
        mu = chi * (mp.cos(e) + mp.sin(e) * t * (mp.cos(psi) * e2(i) + half * e2(e)) / d)
    f = mp.exp(-2 * abs(mp.tan(psi / 2)))
    nearer = min(i, e)
    shadow = (
        mu / eta(e) * mp.cos(i) / eta(i) * chi / (1 - f + f * chi * mp.cos(nearer) / eta(nearer))
    )
    return mu0, mu, shadow


def _h(year, w, x):
    y = mp.sqrt(1 - w)
    r0, log = (1 - y) / (1 + y), mp.log((1 + x) / x)
    return {
        2002: 1 / (1 - w * x * (r0 + (mpf(1) / 2 - r0 * x) * log)),
        1993: 1 / (1 - (1 - y) * x * (r0 + (1 - r0 / 2 - r0 * x) * log)),
        1981: (1 + 2 * x) / (1 + 2 * y * x),
    }[year]


def _phase(kind, p, cos_g):
    """Give P(g), and its n-th Legendre coefficient for odd n."""
    if kind == "legendre":
        return 1 + p["b"] * cos_g + p["c"] * (3 * cos_g**2 - 1) / 2, lambda n: p["b"] * (n == 1)
    if kind == "hg1":
        xi = p["xi"]
        return (1 - xi**2) / (1 + 2 * xi * cos_g + xi**2) ** 1.5, lambda n: (2 * n + 1) * (-xi) ** n
    b = p["b"]
    if kind == "hockey-stick":
        c = mpf("3.29") * mp.exp(-mpf("17.4") * b**2) - mpf("0.908")
    else:
        c = 2 * p["c"] - 1 if kind == "hg2" else p["c"]
    lobes = ((1 + s * c) / 2 * (1 - b**2) / (1 - 2 * s * b * cos_g + b**2) ** 1.5 for s in (1, -1))
    return sum(lobes), lambda n: c * (2 * n + 1) * b**n


def precise_reff(variant, incidence, emergence, azimuth, parameters):
    p = {name: mpf(value) for name, value in parameters.items()}
    i, e, psi = map(mp.radians, (incidence, emergence, abs(azimuth - 360 * mp.nint(azimuth / 360))))
    cos_g = min(mp.cos(i) * mp.cos(e) + mp.sin(i) * mp.sin(e) * mp.cos(psi), 1)
    tan_half = mp.tan(mp.acos(cos_g) / 2)
    mu0, mu, shadow = _roughness(i, e, psi, mp.radians(p["theta"]))
    phase, coefficient = _phase(variant.phase_function, p, cos_g)
    k = p.get("K", 1)
    h0, h = (_h(variant.h_function, p["w"], x / k) for x in (mu0, mu))
    along0 = along = both = n = 1
    while variant.anisotropic and abs(coefficient(n)) > 1e-18:
        a = (-1) ** ((n + 1) // 2) * mp.fac2(n) / (n * mp.fac2(n + 1))
        along0 += a * coefficient(n) * mp.legendre(n, mu0)
        along += a * coefficient(n) * mp.legendre(n, mu)
        both += a**2 * coefficient(n)
        n += 2
    total = phase * (1 + p["B0"] / (1 + tan_half / p["h"]))
    total += along0 * (h - 1) + along * (h0 - 1) + both * (h0 - 1) * (h - 1)
    if variant.coherent_backscatter:
        x = tan_half / p["hC"]
        total *= 1 + p["BC0"] * (1 + (-mp.expm1(-x) / x if x else 1)) / (2 * (1 + x) ** 2)
    return k * p["w"] / 4 * mu0 / (mu0 + mu) * total * shadow / mp.cos(i)


def reff(variant, incidence, emergence, azimuth, parameters):
    angles = (mpf(float(angle)) for angle in (incidence, emergence, azimuth))
    return float(precise_reff(variant, *angles, parameters))


def slopes_and_curvatures(variant, point, shift=0):
    """Difference REFF at `point + shift`: the parameters in order, then the three angles."""
    size, step = len(point), mpf("1e-12")
    centre = np.array([mpf(float(x)) for x in point]) + shift
    axes = np.eye(size, dtype=int).astype(object)

    def at(x):
        return precise_reff(variant, *x[-3:], dict(zip(variant.names, x, strict=False)))

    middle = at(centre)

    def along(direction):
        ahead, behind = at(centre + direction * step), at(centre - direction * step)
        return (ahead - behind) / (2 * step), (ahead - 2 * middle + behind) / step**2

    slopes, bends = zip(*map(along, axes), strict=True)
    curvatures = np.diag(np.array(bends, dtype=float))
    for j, k in itertools.combinations(range(size), 2):
        curvatures[j, k] = curvatures[k, j] = (
            along(axes[j] + axes[k])[1] - bends[j] - bends[k]
        ) / 2
    return np.array(slopes, dtype=float), curvatures
