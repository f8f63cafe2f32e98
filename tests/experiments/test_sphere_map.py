"""From thirty synthetic images to a global fit, a map and corrected images, by the command line."""

import numpy as np
import pandas as pd
import pytest

import pymc_hapke as ph
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.io.images.sphere import TWO_TERRAINS, cap_terrain
from tests.helpers import unwarned
from tests.measured import run_measured

pytest.importorskip("rasterio")
pytestmark = pytest.mark.slow
ERRORS = ["--noise", "1%", "--gain", "3%", "--seed", 1, "--cores", 1]
NAMES = ["w", "b", "c", "theta"]


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return ph.simulate_images(tmp_path_factory.mktemp("sphere"), random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def mapped(manifest):
    output = manifest.with_name("map.nc")
    printed, seconds, peak = run_measured("map", manifest, *ERRORS, "--output", output)
    print(f"\nmap: {printed['status']} in {seconds:.0f} s, {peak:.0f} MB")
    assert peak < 2000
    return output


def terrain_of_cells(result, obs):
    """Give each cell's terrain, or NaN where its pixels are of both."""
    grid, places = Grid.of(result), (obs["latitude"].values, obs["longitude"].values)
    share = pd.Series(cap_terrain(*places)).groupby(grid.cells(*places)).mean()
    share = share.reindex(range(np.prod(grid.shape))).to_numpy().reshape(grid.shape)
    return np.where(np.isin(share, (0, 1)), share, np.nan)


def coverage(result, terrain):
    pure, shares = np.isfinite(terrain), {}
    for name in (name for name in TWO_TERRAINS[0] if f"{name}_q05" in result):
        truth = np.where(terrain == 1, *(surface[name] for surface in TWO_TERRAINS[::-1]))
        inside = (result[f"{name}_q05"] <= truth) & (truth <= result[f"{name}_q95"])
        shares[name] = inside.values[pure].mean()
    return pd.Series(shares)


def test_the_global_fit_is_flagged(manifest):
    printed, seconds, peak = run_measured("fit", manifest, *ERRORS)
    print(f"\nfit: {printed['n_observations']:,} pixels in {seconds:.0f} s, {peak:.0f} MB")
    print(*printed["warnings"], sep="\n")
    assert printed["n_observations"] > 10**6
    assert peak < 2000
    assert printed["p_value"] < 1e-12
    assert printed["too_narrow"]


def test_the_map_finds_both_terrains_and_its_intervals_cover(manifest, mapped):
    result = ph.load_result(mapped)
    terrain = terrain_of_cells(result, ph.read_images(manifest, progressbar=False))
    pure, flagged = np.isfinite(terrain), result["p_value"].values < 0.01
    found = (result["w_mean"].values > 0.5) == terrain
    shares = coverage(result, terrain)
    print(f"\n{pure.sum()} cells of one terrain: {found[pure].mean():.1%} on their side of w = 0.5")
    print(
        f"p < 0.01 in {flagged[pure].mean():.1%} of them, and {flagged[~pure].mean():.1%} of others"
    )
    print(f"coverage {shares.round(3).to_dict()}, of {NAMES} {shares[NAMES].mean():.3f}")
    assert found[pure].mean() > 0.98
    assert flagged[pure].mean() < 0.03
    assert flagged[~pure].mean() > 0.8
    assert 0.85 <= shares[NAMES].mean() <= 0.95


def test_corrected_images_agree_to_their_noise_and_gain(manifest, mapped):
    folder = manifest.with_name("corrected")
    printed, seconds, peak = run_measured(
        "correct", manifest, "--result", mapped, "--output", folder
    )
    obs = ph.read_images(manifest, progressbar=False)
    pixels = obs.reset_coords()[
        ["group", "line", "sample", "latitude", "longitude", "reflectance"]
    ].to_pandas()
    for image in printed["images"]:
        own = pixels["group"] == image["image"].removesuffix(".tif")
        values = ph.open_image(image["output"]).values
        pixels.loc[own, "corrected"] = values[pixels["line"][own], pixels["sample"][own]]
    places = pixels["latitude"].to_numpy(), pixels["longitude"].to_numpy()
    pixels["place"] = 2 * Grid.covering(*places, 1).cells(*places) + cap_terrain(*places)
    # One pixel of each image at each place, so that the noise does not average down.
    seen = pixels.drop_duplicates(["place", "group"])
    variances = np.log(seen[["reflectance", "corrected"]]).groupby(seen["place"]).var()
    before, after = np.sqrt(variances.mean())
    expected = np.hypot(0.01, pd.read_csv(manifest)["true_gain"].std())
    print(f"\ncorrect: {seconds:.0f} s, {peak:.0f} MB")
    print(f"images differ by {before:.3f}, corrected by {after:.4f}; noise and gain {expected:.4f}")
    assert after < 1.1 * expected


def test_coverage_over_many_draws_of_the_gains(tmp_path):
    """A map's cells share thirty gains, so the coverage of one map is itself a noisy figure."""
    shares = []
    for seed in range(20):
        manifest = ph.simulate_images(
            tmp_path / str(seed), size=64, random_seed=seed, progressbar=False
        )
        obs = ph.read_images(manifest, sigma=ph.Noise(0.01), progressbar=False)
        some = obs.isel(obs=((obs["latitude"] % 40 < 10) & (obs["longitude"] % 40 < 10)).values)
        with unwarned():
            result = ph.fit_map(some, cell=10, gain=0.03, random_seed=1, cores=1, progressbar=False)
        shares.append(coverage(result, terrain_of_cells(result, some)))
    table = pd.DataFrame(shares)
    pooled = table[NAMES].mean(axis=1)
    print(
        f"\n{table.mean().round(3).to_dict()}; {pooled.mean():.3f}, sd of a map {pooled.std():.3f}"
    )
    assert 0.85 <= pooled.mean() <= 0.95
