"""Checking the files that a label points to, before GDAL follows the pointers.

GDAL takes a name such as /vsicurl/http://... for a network address, and opens a compressed data
file with whichever driver claims it, some of which fetch addresses written in the file. So a label
may name only files in or below its own folder, and those that GDAL opens must be plain images.
"""

import contextlib
import html
import re
from pathlib import Path, PurePosixPath

from pymc_hapke.io.formats import container_driver, head, in_any_case
from pymc_hapke.support.errors import InputError

_LONGEST_LABEL = 2**24  # Bytes. A label that lists thousands of kernels or bands stays far below.
_FIRST_READ = 2**17  # Twice ISIS's usual label, so that one short read mostly finds the end.
_VALUE = re.compile(r"""\s*=\s*\(?\s*("[^"]*"|'[^']*'|[^\s,()"']+)""")
_VIRTUAL_FILE = re.compile(r"/vsi[a-z0-9_]+[/?]", re.IGNORECASE)
_ANY_POINTER = re.compile(rf"(?i)(?:\^[\w:]+|FILE_NAME){_VALUE.pattern}|file_name>([^<]+)<")
_ELSEWHERE = "Only files in or below the label's folder are opened; put the data there."


def label_text(path: Path) -> str:
    """Give a file up to its first NUL byte, which is as far as GDAL can read a label."""
    start = head(path, _FIRST_READ)
    start = start if 0 in start else head(path, _LONGEST_LABEL)
    text = start.partition(b"\0")[0].decode("latin-1")
    if len(text) == _LONGEST_LABEL and not re.search(r"(?i)\nEND\s", text):
        raise InputError("its label has no end; fetch it again.")
    if _VIRTUAL_FILE.search(re.sub(r"-\s+", "", text)):
        raise InputError(f"its label points to one of GDAL's virtual files. {_ELSEWHERE}")
    return text


def local_file(label: Path, name: str) -> Path:
    """Give the data file that a label names, and refuse one that is missing or elsewhere."""
    with contextlib.suppress(UnicodeError):  # `label_text` takes each byte for a character.
        name = name.encode("latin-1").decode()
    parts = PurePosixPath(name.replace("\\", "/"))
    if parts.is_absolute() or ".." in parts.parts or re.search(r'[:<>{}\[\]"\0-\x1f]', name):
        raise InputError(f"its label points to {name!r}. {_ELSEWHERE}")
    if (found := in_any_case(label.parent / parts)) is None:
        raise InputError(f"its data file {name} is missing; put it beside the label.")
    return found


def check_container(data: Path) -> None:
    """Refuse a supposedly compressed file that is anything but an image."""
    if not container_driver(data):
        raise InputError(f"its data file {data.name} is not TIFF or JPEG 2000; fetch it again.")
    check_sidecars(data)


def check_sidecars(data: Path) -> None:
    """Refuse a mask or overviews beside a file, which GDAL would open, unless they are images."""
    for suffix in (".msk", ".ovr"):
        beside = in_any_case(data.with_name(data.name + suffix))
        if beside and not container_driver(beside):
            raise InputError(f"{beside.name} beside it is not a TIFF file; remove that.")


def core_files(label: Path, text: str) -> list[Path]:
    """Check every pointer to the pixels in an ISIS label, and give its file."""
    files = []
    for match in re.finditer(r"\^Core(?=\s*[=/#])", text, re.IGNORECASE):
        value = _VALUE.match(text, match.end())
        # A comment or a continued line here could make GDAL read another name than we do.
        if value is None or re.search(r"/\*|^#|-$", value[1]):
            raise InputError(f"its label's {match[0]} is not a plain file name; mend the label.")
        if not re.fullmatch(r"\d+(<bytes>)?", value[1], re.IGNORECASE):
            files.append(local_file(label, value[1].strip("\"'")))
    return files


def named_files(label: Path) -> list[Path]:
    """Give every file beside it that a PVL or XML label names, however unsound the rest is."""
    files = []
    with contextlib.suppress(InputError):
        for in_pvl, in_xml in _ANY_POINTER.findall(label_text(label)):
            name = (in_pvl.strip("\"'") or html.unescape(in_xml)).strip()
            with contextlib.suppress(InputError):
                files.append(local_file(label, name))
    return files
