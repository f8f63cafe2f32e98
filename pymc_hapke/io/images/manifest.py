"""Lists of images: a table with a row for each, or a plain list of files as ISIS uses."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pymc_hapke.data.numerals import as_label, is_missing, is_number, to_number
from pymc_hapke.io.formats import IMAGE_SUFFIXES, head, in_any_case, label_of, split_bands
from pymc_hapke.io.images.band_names import role_of
from pymc_hapke.io.images.companions import companions, named_after, stem_of
from pymc_hapke.io.images.products import product_files
from pymc_hapke.io.images.scene import BackplaneSource, is_path
from pymc_hapke.io.refusals import blaming
from pymc_hapke.io.tables.decoding import open_text
from pymc_hapke.io.tables.options import Options
from pymc_hapke.io.tables.sheets import Row, excel_sheet, text_sheet
from pymc_hapke.support.errors import InputError, warn
from pymc_hapke.support.files import PathLike
from pymc_hapke.support.text import printable

Images = PathLike | Sequence[PathLike]
_HEADINGS = {
    "image": r"(image|cube)s?( (file|path)?(name)?)?|(file|path)( ?name)?s?|from",
    "backplanes": r"(back ?planes?|geometry|angles|phocube|ddr)( file| path)?( ?\d)?|obs|loc",
    "group": "group",
    "scale": "scale",
}
_LIKE_A_ROLE = re.compile("scal|factor|group", re.IGNORECASE)
_SUFFIXES = (*IMAGE_SUFFIXES, ".nc")
_SEPARATORS = (",", ";", "\t", "|", " ")
_LARGEST = 2**22  # Bytes, for tens of thousands of images. A larger table holds measurements.
_LONGEST_PREAMBLE = 50  # Lines. Only a title and some remarks stand above the headings.
_LARGEST_WORKBOOK = 2**17  # Opening a larger one twice would be felt.
_HINT = re.compile("|".join(["image", "back ?plane", *map(re.escape, _SUFFIXES)]), re.IGNORECASE)


class Entry(NamedTuple):
    """An image, and what is said of it alone."""

    image: Path
    backplanes: BackplaneSource = None
    group: str | None = None
    scale: float | None = None


def _role(heading: str) -> str | None:
    plain = " ".join(re.findall(r"[^\W_]+", heading.lower()))
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, plain)), None)


def _names_an_image(cell: str) -> bool:
    return re.sub(r"\+[\d,-]+$", "", cell).lower().endswith(_SUFFIXES)


def _known(row: Row) -> int:
    """Count the headings that we know in a row that can be the header."""
    roles = [_role(cell) for cell in row.cells]
    is_remark = row.comment and not all(roles[: row.width]) and "backplanes" not in roles
    if "image" not in roles or is_remark or any(map(_names_an_image, row.cells)):
        return 0
    return sum(map(bool, roles))


def _header(rows: Sequence[Row]) -> int | None:
    """Find the line of headings, which may lie under a title."""
    counts = [_known(row) for row in rows[:_LONGEST_PREAMBLE]]
    return len(counts) - 1 - counts[::-1].index(max(counts)) if any(counts) else None


def _merit(rows: Sequence[Row]) -> tuple[int, int]:
    """Rank the ways to split a text: by the headings that they uncover, then by the files."""
    start = rows[:_LONGEST_PREAMBLE]
    files = sum(_names_an_image(cell) for row in start for cell in row.cells)
    return max(map(_known, start), default=0), files


def _rows(path: Path, options: Options) -> list[Row]:
    if head(path, 4) == b"PK\x03\x04":
        return excel_sheet(path, options).rows
    ways = {}
    for separator in [options.separator] if options.separator else _SEPARATORS:
        with open_text(path, options.encoding) as (file, _):
            way = replace(options, separator=separator)
            ways[separator] = _merit(text_sheet(file, way).rows)
    with open_text(path, options.encoding) as (file, _):
        sheet = text_sheet(file, replace(options, separator=max(ways, key=ways.__getitem__)))
        sheet.read_to_end()
    return sheet.rows


def _parts(path: Path, options: Options) -> tuple[list[str], list[Row]]:
    """Give the headings, if there are any, and the rows that name images."""
    rows = _rows(path, options)
    header = _header(rows)
    body = [row for row in rows[0 if header is None else header + 1 :] if not row.comment]
    return [] if header is None else rows[header].cells, body


def is_manifest(path: Path, options: Options) -> bool:
    """Tell a list of images from a table of measurements, which may have a column "image" too."""
    if not path.is_file() or path.stat().st_size > _LARGEST:
        return False
    start = head(path).replace(b"\0", b"")
    is_small_workbook = start.startswith(b"PK") and path.stat().st_size < _LARGEST_WORKBOOK
    if not (is_small_workbook or _HINT.search(start.decode("latin-1"))):
        return False
    try:
        headings, body = _parts(path, options)
    except InputError:
        return False
    roles = [_role(heading) for heading in headings] or ["image"]
    first = [dict(zip(roles, row.cells, strict=False)) for row in body[:1]]
    if "backplanes" in roles and not any(is_number(x.get("backplanes", "")) for x in first):
        return True
    has_numbers = any(is_number(cell) for row in body[:1] for cell in row.cells)
    if has_numbers and not (
        headings and {"incidence", "emergence"}.isdisjoint(map(role_of, headings))
    ):
        return False
    names = (cells.get("image", "") for cells in first)
    return any(
        label_of(path.parent / x.replace("\\", "/")) or (_names_an_image(x) and not has_numbers)
        for x in names
    )


def _file(folder: Path, cell: str, line: int) -> Path:
    path = folder / os.path.expanduser(cell.replace("\\", "/"))
    file = split_bands(path)[0]
    if (found := in_any_case(file)) is None:
        raise InputError(
            f"line {line} names {printable(cell)}, but {folder.absolute()} "
            "has no such file; check the name."
        )
    return found.with_name(found.name + path.name.removeprefix(file.name))


def _entry(folder: Path, roles: Sequence[str | None], row: Row) -> Entry:
    if row.width > len(roles):
        raise InputError(f"line {row.line} has more cells than the header; quote the file's name.")
    cells: dict[str | None, list[str]] = {role: [] for role in (None, *_HEADINGS)}
    for role, cell in zip(roles, row.cells, strict=False):
        cells[role] += [] if is_missing(cell) else [cell]
    if not cells["image"]:
        raise InputError(f"line {row.line} names no image; give one, or remove the line.")
    for role in ("group", "scale"):
        if role in roles and not cells[role]:
            raise InputError(f"line {row.line} has no {role}; give every image one.")
    scale = None
    for text in cells["scale"][:1]:
        scale = to_number(text, "," if "," in text else ".")
        if scale is None or not 0 < scale < float("inf"):
            raise InputError(f"line {row.line} has the scale {text!r}; give a positive number.")
    planes = [_file(folder, cell, row.line) for cell in cells["backplanes"]]
    image = _file(folder, cells["image"][0], row.line)
    return Entry(image, planes or None, next(map(as_label, cells["group"]), None), scale)


def _check_columns(path: Path, headings: Sequence[str], first: Row) -> None:
    """Refuse a column that is there twice, and name an unused one that looks as if it mattered."""
    roles = [_role(heading) for heading in headings]
    if twice := [role for role in ("image", "group", "scale") if roles.count(role) > 1]:
        raise InputError(f"it has two columns for the {twice[0]}; remove or rename one.")
    for heading, role, cell in zip(headings, roles, first.cells, strict=False):
        if role is None and (_names_an_image(cell) or _LIKE_A_ROLE.search(heading)):
            warn(
                f"The column {heading!r} of {path.name} is not used. A manifest's columns are "
                f"{', '.join(_HEADINGS)}; rename it if it is one of them."
            )


def read_manifest(path: Path, options: Options) -> list[Entry]:
    """Read a list of images, whose names start from the list's own folder."""
    with blaming(path):
        headings, body = _parts(path, options)
        if not body:
            raise InputError("it lists no image; add a line for each.")
        _check_columns(path, headings, body[0])
        in_order = ["image", *["backplanes"] * max(row.width for row in body)]
        roles: Sequence[str | None] = [_role(heading) for heading in headings] or in_order
        return [_entry(path.parent, roles, row) for row in body]


def _matching(pattern: str) -> list[Path]:
    return [Path(name) for name in sorted(glob.glob(pattern)) if label_of(Path(name))]


def is_pattern(path: Path) -> bool:
    """Tell a pattern such as *.cub that stands for some images."""
    return not path.exists() and bool(_matching(str(path)))


def names_images(path: Path, options: Options) -> bool:
    """Tell an image, a manifest or a pattern from any other file."""
    return bool(label_of(path)) or is_pattern(path) or is_manifest(path, options)


def _without_companions(paths: list[Path]) -> list[Path]:
    """Drop from the files of a pattern the labels and backplanes of the others."""
    # A file that is named twice stays so, and is refused later.
    labels = {
        label.path
        for path in paths
        if (label := label_of(path)) and label.path != split_bands(path)[0]
    }
    paths = [path for path in paths if path not in labels]
    stems = [stem_of(path.name) for path in paths]
    beside = {(x.parent, stem) for x in paths for stem in named_after(x, stems)}
    return [x for x, stem in zip(paths, stems, strict=True) if (x.parent, stem) not in beside]


def _paths_in(source: BackplaneSource) -> list[Path]:
    if isinstance(source, str | os.PathLike):
        return [Path(source)]
    return [x for each in source for x in _paths_in(each)] if isinstance(source, Sequence) else []


def files_of(entries: Sequence[Entry]) -> list[Path]:
    """List every file that opening some entries may read, which no output may replace."""
    named = [path for x in entries for path in (x.image, *_paths_in(x.backplanes))]
    labels = dict.fromkeys(label.path for label in map(label_of, named) if label)
    beside = [companion for label in labels for companion in companions(label)]
    return [file for path in dict.fromkeys([*named, *beside]) for file in product_files(path)]


def entries_of(images: Images, backplanes: BackplaneSource, options: Options) -> list[Entry]:
    """Pair images, in whatever way they are named, with their backplanes."""
    if not is_path(images) and not (isinstance(images, Sequence) and images):
        raise InputError("Name an image's file, a list of them, or a manifest that lists them.")
    named = [images] if is_path(images) else list(images)  # type: ignore[arg-type]
    if not all(map(is_path, named)):
        raise InputError("Name images by their files; for arrays, see ph.observations.")
    paths = [Path(name) for name in named]  # type: ignore[arg-type]
    if len(paths) == 1 and not label_of(paths[0]) and is_manifest(paths[0], options):
        entries = read_manifest(paths[0], options)
    else:
        paths = [
            x for path in paths for x in (_matching(str(path)) if is_pattern(path) else [path])
        ]
        is_sifted = backplanes is None and len(paths) > 1
        entries = [Entry(path) for path in (_without_companions(paths) if is_sifted else paths)]
    if backplanes is None:
        return entries
    if any(entry.backplanes for entry in entries):
        raise InputError("The manifest names the backplanes; leave out backplanes= (--backplanes).")
    if len(entries) == 1:
        return [entries[0]._replace(backplanes=backplanes)]
    sources = (
        [backplanes] if is_path(backplanes) or not isinstance(backplanes, Sequence) else backplanes
    )
    if len(sources) != len(entries):
        raise InputError(
            f"There are {len(entries)} images and {len(sources)} sets of backplanes; give one for "
            "each image, in order, or list both in a manifest."
        )
    return [x._replace(backplanes=source) for x, source in zip(entries, sources, strict=True)]
