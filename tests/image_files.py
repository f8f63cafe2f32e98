"""Small image files, each written by its format's own library."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import pymc_hapke as ph

rasterio = pytest.importorskip("rasterio")
fits = pytest.importorskip("astropy.io.fits")
pytest.importorskip("pdr")

SURFACE = {"w": 0.5, "b": 0.3, "c": 0.6, "theta": 20.0, "B0": 0.5, "h": 0.1}
PLANE_NAMES = ["Incidence Angle", "Emission Angle", "Phase Angle", "Latitude", "Longitude"]
DRIVERS = {".tif": "GTiff", ".cub": "ISIS3", ".img": "ENVI", ".xml": "PDS4"}
MOON = "+proj=eqc +lon_0=180 +R=1737400"
LUNAR_IMAGE = "data/lroc_wac/M1181493219CE.vis.odd.reduced.cub"
LUNAR_PLANES = "data/lroc_wac/back.reduced.cub"
LUNAR_MAP = "data/lroc_wac/1x1_70NS_7b_wbhs_albflt_grid_geirist_tcorrect.reduced.cub"
M3 = "data/m3/M3G20081129T171431_V03_L1B_cropped.LBL"


@contextmanager
def with_gdal(path, *mode, **profile):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, *mode, **profile) as dataset:
            yield dataset


def write(path, values, names=None, *, scale=None, offset=None, unit=None, envi=None, **profile):
    values = np.asarray(values)
    values = values[None] if values.ndim == 2 else values
    sizes = dict(zip(("count", "height", "width"), values.shape, strict=True))
    driver = DRIVERS[path.suffix]
    with with_gdal(path, "w", driver=driver, dtype=values.dtype, **sizes, **profile) as dataset:
        if names:
            dataset.descriptions = names
        if scale:
            dataset.scales, dataset.offsets = [scale] * len(values), [offset or 0] * len(values)
        if unit:
            dataset.units = [unit] * len(values)
        if envi:
            dataset.update_tags(ns="ENVI", **envi)
        dataset.write(values)
    return path


def write_pds3(path, values, entries="", pointer="IMAGE", top=""):
    """PDS3 has no writer, so this is a detached label over big-endian numbers."""
    kind = {"f": "IEEE_REAL", "i": "MSB_INTEGER"}[values.dtype.kind]
    values.astype(values.dtype.newbyteorder(">")).tofile(path.with_suffix(".img"))
    bands, lines, samples = values.shape
    label = f"""PDS_VERSION_ID = PDS3
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = {samples * values.itemsize}
FILE_RECORDS = {bands * lines}
^{pointer} = "{path.with_suffix(".img").name.upper()}"
{top}
OBJECT = {pointer}
  LINES = {lines}
  LINE_SAMPLES = {samples}
  BANDS = {bands}
  BAND_STORAGE_TYPE = BAND_SEQUENTIAL
  SAMPLE_TYPE = {kind}
  SAMPLE_BITS = {8 * values.itemsize}
  {entries}
END_OBJECT = {pointer}
END
"""
    path.write_text(label, newline="\r\n")
    return path


def planes(shape=(6, 8), seed=0):
    """Give random backplanes in single precision, in the order of `PLANE_NAMES`."""
    rng = np.random.default_rng(seed)
    geometry = ph.Geometry(*rng.uniform([[5], [5], [5]], [[70], [70], [175]], (3, np.prod(shape))))
    places = rng.uniform([[-20], [10]], [[20], [50]], (2, np.prod(shape)))
    angles = [geometry.incidence, geometry.emergence, geometry.phase]
    return np.reshape([*angles, *places], (5, *shape)).astype("f4")


def i_over_f(backplanes, **surface):
    incidence, emergence, phase = (plane.ravel().astype(float) for plane in backplanes[:3])
    geometry = ph.Geometry(incidence, emergence, phase=phase)
    values = ph.reflectance(geometry, unit="I/F", **SURFACE | surface)
    return values.reshape(backplanes.shape[1:])


def scene(folder, name="a", seed=0, shape=(6, 8), **profile):
    """Write a noise-free image, with its backplanes beside it."""
    backplanes = planes(shape, seed)
    write(folder / f"{name}_backplanes.tif", backplanes, PLANE_NAMES)
    return write(folder / f"{name}.tif", i_over_f(backplanes).astype("f4"), **profile)


def edit(path, old, new):
    """Change a label, attached or not, without moving what follows it."""
    content = path.read_bytes()
    assert old.encode() in content
    head, padding, rest = content.partition(bytes(2000))
    changed = head.replace(old.encode(), new.encode(), 1)
    path.write_bytes(changed.ljust(len(head) + len(padding), b"\0") + rest if padding else changed)
    return path
