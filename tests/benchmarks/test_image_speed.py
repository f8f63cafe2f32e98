"""Correcting a large image from file to file on one core, against the model alone in NumPy.

Neither side counts the start of Python and its imports.
"""

import os
import time
from functools import partial

import numpy as np
import pytest

import pymc_hapke as ph
from tests import image_files as files
from tests.benchmarks.baselines import plain_formula, plain_terms
from tests.measured import run_measured

pytestmark = pytest.mark.benchmark
SIDE = int(os.environ.get("PYMC_HAPKE_IMAGE_SIDE", 10_000))
LINES = 100


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """One band in which every pixel is lit and seen, with its backplanes: 2.4 GB in all."""
    folder = tmp_path_factory.mktemp("large")
    planes = files.planes((LINES, SIDE))
    for name, strip in (("a", files.i_over_f(planes)[None]), ("a_backplanes", planes)):
        profile = {"count": len(strip), "height": SIDE, "width": SIDE, "dtype": "float32"}
        with files.with_gdal(folder / f"{name}.tif", "w", interleave="band", **profile) as dataset:
            dataset.descriptions = files.PLANE_NAMES if len(strip) > 1 else [""]
            for start in range(0, SIDE, LINES):
                dataset.write(strip.astype("f4"), window=((start, start + LINES), (0, SIDE)))
    yield folder, planes
    for path in folder.iterdir():
        path.unlink()


def numpy_seconds(planes, surface):
    """Time the model on angles that are in memory already, in blocks of the size that suits it."""
    incidence, emergence, phase = (plane.ravel().astype(float) for plane in planes[:3])
    angles, formula = ph.Geometry(incidence, emergence, phase=phase).angles, plain_formula(np)
    seconds = []
    for block in (2**12, 2**14, 2**16, 2**20):
        start = time.process_time()
        for part in np.array_split(angles, max(1, angles.shape[1] // block), axis=1):
            formula(*surface.values(), plain_terms(*part))
        seconds.append(time.process_time() - start)
    return min(seconds) * SIDE / LINES


@pytest.mark.parametrize("model", ["fit", "map", "fit with uncertainty"])
def test_correcting_a_large_image(large, fitted, model):
    folder, planes = large
    result = folder / ("map.tif" if model == "map" else "fit.nc")
    if model == "map":
        layers = np.array([*files.SURFACE.values()])[:, None, None] * np.ones((180, 360))
        place = {
            "crs": "+proj=longlat +R=1000",
            "transform": files.rasterio.Affine(1, 0, 0, 0, -1, 90),
        }
        files.write(result, layers, list(files.SURFACE), **place)
    else:
        ph.save_result(fitted, result)
    words = ["--result", result, "--output", folder / "b.tif", "--cores", 1]
    words += ["--no-uncertainty"] * ("uncertainty" not in model)
    small = files.scene(folder, "small")
    _, (_, start_up, _) = (run_measured("correct", small, *words) for _ in ("compiling", "cached"))
    _, seconds, peak = run_measured("correct", folder / "a.tif", *words)
    seconds -= start_up
    ratio = numpy_seconds(planes, files.SURFACE) / seconds
    print(f"\n{model}: {SIDE**2:.0e} values in {seconds:.1f} s, {ratio:.1f} × NumPy, {peak:.0f} MB")
    assert peak < 1000
    assert model != "fit" or ratio >= 2.8


def least_seconds(call):
    seconds = []
    for _ in range(3):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return min(seconds)


@pytest.mark.parametrize("directions", ["a sphere's", "random"])
def test_what_an_images_uncertainty_costs(fitted, directions, tmp_path):
    if directions == "random":
        image = files.scene(tmp_path, shape=(4000, 4000))
    else:
        ph.simulate_images(tmp_path / "images", count=1, size=2000, random_seed=1)
        image = min((tmp_path / "images").glob("*[0-9].tif"))
    options = {"output": tmp_path / "b.tif", "cores": 1, "progressbar": False}
    without, with_it = (
        least_seconds(partial(ph.correct, fitted, image, uncertainty=x, **options))
        for x in (False, True)
    )
    print(f"\nUncertainty in {directions} directions: {with_it / without:.1f} times as long")
    assert with_it < 3 * without


def test_what_a_tables_uncertainty_costs(fitted):
    obs = ph.simulate(ph.Geometry.random(2_000_000, random_seed=1), random_seed=1, **files.SURFACE)
    without, with_it = (
        least_seconds(partial(ph.correct, x, obs))
        for x in (fitted.isel(chain=[0], draw=[0]), fitted)
    )
    print(f"\nUncertainty in a table: {with_it / without:.1f} times as long as a single draw")
    assert with_it < 3 * without
