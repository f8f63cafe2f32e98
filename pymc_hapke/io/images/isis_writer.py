"""Writing ISIS cubes. One from a cube keeps its camera, so that ISIS can still project it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pymc_hapke.io.formats import Format
from pymc_hapke.io.images.isis import SPECIAL_FLOATS
from pymc_hapke.io.images.isis_mapping import mapping_group
from pymc_hapke.io.images.layout import Layout, Write, label_safe
from pymc_hapke.io.images.pointers import label_text, local_file
from pymc_hapke.io.images.pvl_text import Block, Keyword, sequence
from pymc_hapke.support.errors import warn

ISIS_GROUP = "PymcHapke"
_ROOM = 2**16  # ISIS's usual size of a label, whose programs add to it in place.


def _quoted(text: str) -> str:
    return f'"{label_safe(text, Format.ISIS)}"'


def _cut_bands(bands: Block, layout: Layout) -> None:
    for keyword in bands.keywords.values():
        items, unit = keyword.items
        if (own := layout.of_own_bands(items)) != items:
            bands.set(**{keyword.name: sequence(own, unit)})
    if "originalband" not in bands.keywords:  # A camera's geometry may differ by band.
        bands.set(OriginalBand=sequence([str(band + 1) for band in layout.source_bands]))


def _describe(cube: Block, layout: Layout) -> None:
    """Add what a cube that inherits no label must be told."""
    if names := layout.names_in(Format.ISIS):
        cube.block("Group", "BandBin").set(Name=sequence(list(map(_quoted, names))))
    if spectrum := layout.spectrum:
        unit = f" <{spectrum.unit}>" if spectrum.unit else ""
        cube.block("Group", "BandBin").set(Center=sequence(list(map(str, spectrum.values)), unit))
    if layout.georeference:
        body = layout.source.body if layout.source else ""
        cube.parts.append(mapping_group(layout.georeference, layout.shape[1:], body))


def _label(layout: Layout, parent: Path | None) -> Block:
    label = Block.parse(label_text(parent)) if parent else Block()
    cube = label.block("Object", "IsisCube")
    bands, lines, samples = layout.shape
    cube.block("Object", "Core").parts = [
        Keyword("StartByte", "1"),
        Keyword("Format", "BandSequential"),
        Block.group("Dimensions", Samples=samples, Lines=lines, Bands=bands),
        Block.group("Pixels", Type="Real", ByteOrder="Lsb", Base=0.0, Multiplier=1.0),
    ]
    if not parent:
        _describe(cube, layout)
    elif layout.picks_bands:
        _cut_bands(cube.block("Group", "BandBin"), layout)
    if layout.unit != (layout.source.unit if parent and layout.source else ""):
        cube.block("Group", "Radiometry").set(Units=_quoted(layout.unit))
    if layout.notes:
        cube.block("Group", ISIS_GROUP).set(**{k: _quoted(x) for k, x in layout.notes.items()})
    return label


def _attachments(label: Block, parent: Path) -> Iterator[tuple[Block, bytes]]:
    """Give the objects that stand for bytes, such as tables and the history, with those bytes."""
    for block in label.blocks:
        keywords = block.keywords
        pointer = keywords.get(f"^{block.name.lower()}")
        if "bytes" not in keywords or not (pointer or "startbyte" in keywords):
            continue
        path = local_file(parent, pointer.word) if pointer else parent
        words = keywords.get("startbyte", Keyword("", "1")).word, keywords["bytes"].word
        start, length = (int(word) if word.isdecimal() else 0 for word in words)
        if not 0 < start <= path.stat().st_size - length + 1:
            warn(f"The {block.name} in {parent.name} is cut short, so the output lacks it.")
            label.parts.remove(block)
            continue
        block.parts = [part for part in block.parts if part is not pointer]
        yield block, np.fromfile(path, np.uint8, length, offset=start - 1).tobytes()


@contextmanager
def isis_writer(path: Path, layout: Layout) -> Iterator[Write]:
    """Write the label, then the bands one after the other, then whatever the source attached."""
    parent = layout.source.path if layout.source and layout.inherited(Format.ISIS) else None
    label = _label(layout, parent)
    attached = list(_attachments(label, parent)) if parent else []
    start = _ROOM * math.ceil(sum(len(line) + 1 for line in label.lines()) / _ROOM + 0.25)
    label.block("Object", "IsisCube").block("Object", "Core").set(StartByte=start + 1)
    label.block("Object", "Label").set(Bytes=start)

    def write(lines: slice, values: np.ndarray, codes: np.ndarray | None) -> None:
        stored = values.astype("<f4")
        missing = np.isnan(stored)
        stored[missing] = SPECIAL_FLOATS[0 if codes is None else codes[missing]]
        layout.put_lines(file, start, lines, stored)

    with path.open("wb") as file:
        file.seek(start + 4 * math.prod(layout.shape))
        for block, content in attached:
            block.set(StartByte=file.tell() + 1)
            file.write(content)
        file.seek(0)
        file.write("\n".join([*label.lines(), "End\n"]).encode("latin-1"))
        yield write
