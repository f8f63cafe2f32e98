"""Finding an image's backplanes beside it, by the names that archives and people give them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from pymc_hapke.io.formats import label_of
from pymc_hapke.io.images.band_names import FLAGS, OTHER, role_of

_MARKS = re.compile("backplanes?|back|pho|phocube|photometry|geom|geometry|angles|obs|loc")
# An image's name, and those of its backplanes. The groups are what they share.
_ARCHIVES = (
    (r"(\w{3}[0-9a-f]{8}_[0-9a-f]{2})_(?:if|ra)(\d{3}[lsj])_trr\w", r"{0}_de{1}_ddr\w"),  # CRISM
    (r"(m3[gt]\d{8}t\d{6})_v\d\d_(?:l2|rfl)", r"{0}_v\d\d_l1b"),
    (r"emit_l\w\w_(?:rfl|rad)_(\d{3}_.*)", r"emit_l1b_obs_{0}"),
    (r"(ang\d{8}t\d{6}|f\d{6}t\d\dp\d\dr\d\d).*", r"{0}.*_(obs|loc)_ort"),  # AVIRIS
    (r"(.+)_(?:rdn|rfl|corr|img)", r"{0}_(obs|loc)"),
)


def stem_of(name: str) -> str:
    """Give a file's name as `named_after` compares it."""
    return os.path.splitext(name.lower().removesuffix(".gz").removesuffix(".fz"))[0]


def named_after(image: Path, stems: Iterable[str]) -> set[str]:
    """Give those of some stems that are named like the backplanes of an image."""
    stem, found = stem_of(image.name), set()
    matches = ((re.fullmatch(form, stem), beside) for form, beside in _ARCHIVES)
    forms = (beside.format(*map(re.escape, match.groups())) for match, beside in matches if match)
    in_archive = re.compile(next(forms, "(?!)"))
    for other in stems:
        ending = other[len(stem) + 1 :] if other.startswith(stem) else ""
        is_marked = (
            ending and other[len(stem)] in "._-" and (_MARKS.fullmatch(ending) or role_of(ending))
        )
        if is_marked or (other != stem and in_archive.fullmatch(other)):
            found.add(other)
    return found


def companions(image: Path) -> list[Path]:
    """Give the labels of the files in an image's folder that are named like its backplanes."""
    stems = {name: stem_of(name) for name in sorted(os.listdir(image.parent))}
    ending = slice(len(stem_of(image.name)) + 1, None)
    # A mask or errors would shift the numbers by which planes are chosen.
    found = {
        x for x in named_after(image, stems.values()) if role_of(x[ending]) not in (FLAGS, OTHER)
    }
    labels = (label_of(image.parent / name) for name, stem in stems.items() if stem in found)
    return list(dict.fromkeys(label.path for label in labels if label))
