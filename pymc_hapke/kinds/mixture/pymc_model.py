"""The PyMC model of some mixtures."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_hapke.io.tables.options import Options
from pymc_hapke.kinds.mixture.mixtures import (
    DARK,
    GAIN,
    Directions,
    Known,
    MixtureOptions,
    Mixtures,
)
from pymc_hapke.kinds.mixture.problem import GAIN_NU, SIZES, MixtureProblem
from pymc_hapke.kinds.mixture.spectra import Tables, read_spectra
from pymc_hapke.kinds.mixture.weights import (
    SCATTER_DOUBT,
    Stated,
    contrasts,
    log_of_present,
    normalised,
)
from pymc_hapke.models.pymc_parts import add_data
from pymc_hapke.models.specification import Fixed
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.photometry.reflectance import reflectance
from pymc_hapke.photometry.variant import PAPER_VARIANT, Variant


def _observe_spectra(mixtures: Mixtures, data: dict[str, Any], seen: Any) -> None:
    samples, owner = range(len(mixtures.samples)), data["sample_index"]
    rows = [slice(own[0], own[-1] + 1) for own in map(mixtures.rows_of, samples)]
    misfits = [sample.misfit for sample in MixtureProblem(mixtures).samples]

    log_gain = pm.StudentT("log_gain", nu=GAIN_NU, sigma=data["typical_gain"], dims="sample")
    sizes = []
    for name, bounds in SIZES.items():
        logarithm = pm.Uniform(f"log_{name}", *np.log(bounds), dims="sample")
        sizes.append(pm.Deterministic(name, pt.exp(logarithm), dims="sample"))
    sd = pt.sqrt(pt.concatenate([misfits[k].variances(*(x[k] for x in sizes)) for k in samples]))

    w = pt.minimum((seen[owner] * data["member_albedo"]).sum(axis=1), 1)
    others = {name: data[name] for name in mixtures.specification.fixed}
    directions = [tuple(data[name][k] for name in ANGLES) for k in samples]
    reff = pt.concatenate(
        [
            reflectance(direction, variant=mixtures.variant, w=w[own], **others)[:, 0]
            for direction, own in zip(directions, rows, strict=True)
        ]
    )

    def logp(value: Any, mean: Any, sd: Any) -> Any:
        residuals = pt.log((value + DARK) / (mean + DARK))
        terms = pt.concatenate([residuals[rows[k]] @ misfits[k].patterns for k in samples])
        return pm.logp(pm.Normal.dist(0, sd), terms) - pt.log(value + DARK)

    def random(mean: Any, sd: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        terms = rng.normal(0, sd, size)
        residuals = [terms[..., rows[k]] @ misfits[k].patterns.T for k in samples]
        return (mean + DARK) * np.exp(np.concatenate(residuals, axis=-1)) - DARK

    mean = pt.exp(log_gain)[owner] * reff
    observed = {"observed": mixtures.reflectance, "dims": "measurement"}
    pm.CustomDist("reflectance", mean, sd, logp=logp, random=random, **observed)


def _add_fractions(mixtures: Mixtures, data: dict[str, Any], seen: Any) -> None:
    both = ("sample", "member")
    weight = pm.Normal("log_weight", data["log_weight_mean"], data["log_weight_sd"], dims="member")
    scatter = pm.LogNormal("scatter", pt.log(data["typical_scatter"]), SCATTER_DOUBT)
    departure = pm.Normal("departure", dims=both)
    mass = normalised(seen * pt.exp(weight + scatter * departure))
    mass = pt.where(mixtures.is_known[:, None], data["known_fraction"], mass)
    pm.Deterministic("mass_fraction", mass, dims=both)
    sorting = mixtures.weight_prior.sorting
    area = normalised(seen ** (1 - sorting) * (mass / pt.exp(weight)) ** sorting)
    pm.Deterministic("area_fraction", area, dims=both)

    if not len(known := np.flatnonzero((mixtures.known > 0).sum(axis=1) > 1)):
        return
    expected = pt.log(pt.where(mixtures.may_hold, seen, 1)) + weight
    differences = {k: contrasts(mixtures.known[k]) for k in known}
    stated = [x @ log_of_present(mixtures.known[k]) for k, x in differences.items()]
    mean = pt.concatenate([x @ expected[k] for k, x in differences.items()])
    pm.Normal("known_contrast", mean, scatter, observed=np.concatenate(stated))


def build_mixture_model(
    spectra: Tables,
    members: Tables,
    geometry: Directions,
    *,
    known: Known = None,
    densities: Stated = None,
    grain_sizes: Stated = None,
    member_geometry: Directions | None = None,
    gain: float = GAIN,
    fixed: Fixed = None,
    variant: Variant = PAPER_VARIANT,
    unit: str | None = None,
) -> pm.Model:
    """Build the model of intimate mixtures, whose albedo is their members' mean by cross-section.

    Parameters
    ----------
    spectra, members
        The reflectance of the samples, and of what they may be made of: a DataFrame indexed by
        wavelength with a column for each, a file laid out so, or a list of those. The members are
        interpolated to each sample's wavelengths, and neighbours are averaged into 100 bands.
    geometry
        The samples' direction, or one for each.
    known
        Mass fractions by sample and member. The members' weights are learnt from them.
    densities, grain_sizes
        By member, as a value or `(value, sd)` in any one unit; or one number for all. What is not
        stated widens the mass fractions.
    member_geometry
        The members' direction, or one for each. By default the samples'. Another widens the
        fractions, since the members' phase functions are not known.
    gain
        The typical relative error of a sample's brightness as a whole. Its prior has heavy tails.
    fixed
        Values of the law's other parameters, as for `single_scattering_albedo`.
    variant
        The version of the Hapke model.
    unit
        That of all reflectances. By default the one that a column's name states, or else REFF.

    Returns
    -------
    pymc.Model
        It has `mass_fraction` and `area_fraction` on `(sample, member)`, and observes `reflectance`
        and, with `known`, the `known_contrast`s of the log mass fractions.
    """
    reading = Options(unit=unit)
    options = MixtureOptions(
        geometry, known, densities, grain_sizes, member_geometry, gain, fixed, variant
    )
    mixtures = Mixtures.of(read_spectra(spectra, reading), read_spectra(members, reading), options)
    with pm.Model(model=None) as model:
        data = add_data(mixtures.data)
        share = pm.Dirichlet("share", np.ones(mixtures.known.shape), dims=("sample", "member"))
        seen = normalised(share * mixtures.may_hold)
        _observe_spectra(mixtures, data, seen)
        _add_fractions(mixtures, data, seen)
    return model
