"""Every public function that takes a result, on a saved result of every kind.

Each call works or raises `InputError`, as the manual's table says. The results are synthetic.
"""

import inspect
import re
from contextlib import suppress

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.planning import Plan
from pymc_hapke.inference.run import Sampling
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.parallel import Running
from tests.helpers import FIXTURES, ROOT, TRUTH, unwarned

SAVED = {
    "surface": "format_1_fit",
    "gain and misfit": "format_2_fit",
    "batch": "format_2_batch",
    "map": "format_2_map",
    "spectrum": "format_2_spectrum",
    "phase curve": "format_2_phase_curves",
    "classes": "format_1_classes",
    "mixture": "format_3_mixture",
    "own model": "format_1_own_model",
}
NAMES_OF_A_RESULT = {"idata", "result", "batch", "fits", "classes", "measured"}
GEOMETRY = ph.Geometry.random(12, random_seed=1)


def placed():
    obs = ph.simulate(GEOMETRY, group=np.arange(12) % 2, random_seed=1, **TRUTH)
    return obs.assign_coords(latitude=("obs", [10.0] * 12), longitude=("obs", [10.0] * 12))


def image(folder):
    pytest.importorskip("rasterio")
    ph.simulate_images(folder / "images", count=1, size=12, random_seed=1)
    return sorted((folder / "images").glob("*[0-9].tif"))[0]


def planned(result):
    """Check the result as planning does. What follows takes minutes, and never sees it."""
    return Plan.of(Specification.of(), ph.Noise(0.1), measured=result)


CALLS = {
    "correct_image": lambda x, folder: ph.correct_image(x, image(folder), folder / "a.tif"),
    "design_geometry": lambda x, _: planned(x),
    "efficiency": lambda x, _: ph.efficiency(x, TRUTH),
    "geometry_efficiency": lambda x, _: planned(x),
    "mosaic": lambda x, _: ph.mosaic(x, placed(), cell=30),
    "phase_curve": lambda x, _: ph.phase_curve(x, [10.0]),
    "plot_posteriors": lambda x, _: ph.plot_posteriors({"a": x}),
    "predict": lambda x, _: ph.predict(x, GEOMETRY),
    "prior_sensitivity": lambda x, _: ph.posterior_of(x).refitter(Sampling(), Running(1)),
    "region_difference": lambda x, _: ph.region_difference(x, None, None),
    "save_result": lambda x, folder: ph.save_result(x, folder / "a.nc"),
    "write_map": lambda x, folder: image(folder) and ph.write_map(x, folder / "a.tif"),
    "write_report": lambda x, folder: ph.write_report(x, folder / "a.html"),
}


def functions_of_a_result():
    functions = {name: getattr(ph, name) for name in ph.__all__}
    return sorted(
        name
        for name, function in functions.items()
        if inspect.isfunction(function)
        and NAMES_OF_A_RESULT & {*inspect.signature(function).parameters}
    )


def table_in_the_manual():
    text = (ROOT / "docs/pages/results.md").read_text("utf-8").split("| Function |")[1]
    header, _, *lines = text.split("\n\n")[0].splitlines()
    kinds = [cell.strip().lower() for cell in header.split("|")[:-1]]
    table = {}
    for line in lines:
        names, *marks = (cell.strip() for cell in line.split("|")[1:-1])
        served = {kind for kind, mark in zip(kinds, marks, strict=True) if mark.startswith("✓")}
        table |= dict.fromkeys(re.findall(r"`(\w+)`", names), served)
    return table


@pytest.mark.parametrize("name", functions_of_a_result())
@pytest.mark.thorough
def test_each_function_serves_a_kind_or_refuses_it(name, tmp_path_factory):
    call = CALLS.get(name, lambda result, _: getattr(ph, name)(result))
    served = set()
    for kind, saved in SAVED.items():
        result = ph.load_result(FIXTURES / f"{saved}.nc")
        result = result.isel(curve=0) if kind == "phase curve" else result
        with unwarned(), suppress(ph.InputError):
            call(result, tmp_path_factory.mktemp("out"))
            served.add(kind)
        plt.close("all")
    assert served == table_in_the_manual()[name]


@pytest.mark.parametrize("name", ["summarize", "export_table", "write_report", "save_result"])
def test_four_functions_serve_every_kind(name):
    assert table_in_the_manual()[name] == set(SAVED)
