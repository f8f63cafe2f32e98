"""`pymc-hapke correct`, where the files are images."""

from collections.abc import Sequence
from pathlib import Path

from pymc_hapke.analysis.image_correction import (
    Correcting,
    NothingCorrectedError,
    correct_scene,
    uncertainty_path,
)
from pymc_hapke.analysis.photometric_model import PhotometricModel
from pymc_hapke.cli import options, reading
from pymc_hapke.cli.console import Output
from pymc_hapke.io.formats import label_of
from pymc_hapke.io.images.manifest import Entry
from pymc_hapke.io.images.read import image_names
from pymc_hapke.io.images.scene import Scene
from pymc_hapke.io.images.writing import OUTPUT_FORMATS
from pymc_hapke.kinds.map.files import read_parameter_map
from pymc_hapke.photometry.variant import PAPER_VARIANT
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import check_outputs


def photometric_model(result: Path | None, model: options.ModelOptions) -> PhotometricModel:
    """Take a saved fit, a parameter map, or the values of --fix."""
    law = None if model.law == PAPER_VARIANT else model.law
    if model.priors:
        raise InputError("Nothing is fitted here; leave out --prior.")
    if result is None:
        if not model.fixed:
            raise InputError(
                "An image is corrected with --result: a saved fit or map, or a published parameter "
                "map. Or give every parameter with --fix."
            )
        return PhotometricModel.of(model.fixed, law)
    if label_of(result):
        return PhotometricModel.of(read_parameter_map(result, law=law, fixed=model.fixed))
    if model.fixed or law:
        raise InputError("A saved fit brings its own model; leave out the model's options.")
    return PhotometricModel.of(result)


def _destinations(entries: Sequence[Entry], output: Path | None) -> list[Path]:
    """Give one image's file, or a file in the folder `output` for each."""
    if output is None:
        raise InputError("Give --output: a file for one image, or a folder for several.")
    if output.suffix and not output.is_dir():
        if len(entries) > 1:
            raise InputError(f"There are {len(entries)} images, so --output must be a folder.")
        return [output]
    output.mkdir(exist_ok=True)
    suffixes = (entry.image.suffix.lower() for entry in entries)
    return [
        output
        / f"{name.strip('/').replace('/', '_')}_corrected{x if x in OUTPUT_FORMATS else '.tif'}"
        for name, x in zip(image_names(entries), suffixes, strict=True)
    ]


def correct_images(
    files: Sequence[Path],
    model: PhotometricModel,
    settings: Correcting,
    output: Path | None,
    reader: reading.Reader,
    out: Output,
) -> None:
    """Correct each image, once all have been opened and checked."""
    entries = reader.images.entries(files, reader.options)
    how = reader.images.options(reader.options)
    reader.sources.extend(map(str, files))
    scenes = [Scene.open(entry.image, entry.backplanes, how) for entry in entries]
    destinations = _destinations(entries, output)
    check_outputs([*destinations, *map(uncertainty_path, destinations)])
    rows: list[dict[str, object]] = []
    groups = [x.group or name for x, name in zip(entries, image_names(entries), strict=True)]
    for scene, path, group in zip(scenes, destinations, groups, strict=True):
        try:
            corrected = correct_scene(model, scene, path, settings, how.unit, group)
        except NothingCorrectedError as error:
            if not rows and scene is scenes[-1]:
                raise
            out.warn(str(error))  # A map of one region does not reach every image.
            continue
        if not rows:
            out.say(f"Took {corrected.attrs['columns']}.")
        counts = {x: corrected.attrs[f"n_{x}"] for x in ("corrected", "unusable", "unmapped")}
        errors = str(uncertainty_path(path)) if "uncertainty" in corrected else None
        rows.append(
            {"image": scene.raster.path.name, **counts, "output": str(path), "uncertainty": errors}
        )
    header = ["image", "values corrected", "unlit or filtered", "not in the model", "output"]
    out.table(header, (list(row.values())[:-1] for row in rows))
    if rows[0]["uncertainty"]:
        out.say(
            f"The factor's relative uncertainty is beside each, as in {rows[0]['uncertainty']}."
        )
    out.record(images=rows)
