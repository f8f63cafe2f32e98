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
VESTA = 289_000.0, 229_000.0  # Its radii.
PDS3_MAP = f"""OBJECT = IMAGE_MAP_PROJECTION
MAP_PROJECTION_TYPE = "SIMPLE CYLINDRICAL"
A_AXIS_RADIUS = 289 <KM>
C_AXIS_RADIUS = 229 <KM>
COORDINATE_SYSTEM_NAME = PLANETOGRAPHIC
POSITIVE_LONGITUDE_DIRECTION = WEST
CENTER_LATITUDE = 0
CENTER_LONGITUDE = 90
MAP_SCALE = {289 * np.pi / 180} <KM/PIXEL>
LINE_PROJECTION_OFFSET = 45
SAMPLE_PROJECTION_OFFSET = -30
END_OBJECT = IMAGE_MAP_PROJECTION"""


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


def pds4_label(path, array, discipline=""):
    path.write_text(
        '<Product_Observational xmlns="http://pds.nasa.gov/pds4/pds/v1"><Observation_Area>'
        f"<Discipline_Area>{discipline}</Discipline_Area></Observation_Area>"
        f"<File_Area_Observational><File><file_name>{path.stem}.dat</file_name></File>{array}"
        "</File_Area_Observational></Product_Observational>"
    )
    return path


def pds4_array(kind, axes, offset=0, element="", constants="", name="image"):
    described = [
        f"<Axis_Array><axis_name>{axis}</axis_name><elements>{count}</elements>"
        f"<sequence_number>{number}</sequence_number></Axis_Array>"
        for number, (axis, count) in enumerate(axes, 1)
    ]
    return (
        f"<Array_{len(axes)}D><local_identifier>{name}</local_identifier>"
        f'<offset unit="byte">{offset}</offset><axes>{len(axes)}</axes>'
        "<axis_index_order>Last Index Fastest</axis_index_order>"
        f"<Element_Array><data_type>{kind}</data_type>{element}</Element_Array>"
        f"{''.join(described[::-1])}<Special_Constants>{constants}</Special_Constants>"
        f"</Array_{len(axes)}D>"
    )


def mapping(x=0.0, y=0.0, **entries):
    """Give a Mapping group whose first pixel has its centre at x and y."""
    usual = {
        "ProjectionName": "SimpleCylindrical",
        "TargetName": "Vesta",
        "PixelResolution": 1000.0,
    }
    usual |= {
        "EquatorialRadius": VESTA[0],
        "PolarRadius": VESTA[1],
        "LatitudeType": "Planetocentric",
    }
    usual |= {"LongitudeDirection": "PositiveEast", "CenterLongitude": 0.0, "CenterLatitude": 0.0}
    usual |= {"UpperLeftCornerX": x - 500, "UpperLeftCornerY": y + 500}
    return "\n".join(f"{key} = {value}" for key, value in (usual | entries).items())


def write_cube(path, values, names=(), **groups):
    """Write an ISIS cube by hand. Each group is the text of its entries."""
    values = np.asarray(values, "<f4").reshape(-1, *np.shape(values)[-2:])
    if names:
        listed = ", ".join(f'"{name}"' for name in names)
        groups["BandBin"] = f"Name = ({listed})\n{groups.get('BandBin', '')}"
    others = "".join(f"Group = {name}\n{text}\nEnd_Group\n" for name, text in groups.items())
    label = f"""Object = IsisCube
Object = Core
StartByte = 4097
Format = BandSequential
Group = Dimensions
Samples = {values.shape[2]}
Lines = {values.shape[1]}
Bands = {values.shape[0]}
End_Group
Group = Pixels
Type = Real
ByteOrder = Lsb
Base = 0.0
Multiplier = 1.0
End_Group
End_Object
{others}End_Object
End
"""
    path.write_bytes(label.encode().ljust(4096, b"\0") + values.tobytes())
    return path


def write_fits(path, primary=(), **extensions):
    """Write extensions by name, each an array or a pair of it and its cards."""
    pairs = {k: x if isinstance(x, tuple) else (x, {}) for k, x in extensions.items()}
    units = [fits.ImageHDU(x, fits.Header(cards), name) for name, (x, cards) in pairs.items()]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *units]).writeto(
        path, overwrite=True
    )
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
