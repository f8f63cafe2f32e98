"""Finding an image's backplanes beside it, by the names that archives and people give them."""

import re
from pathlib import Path

from pymc_hapke.data.images.band_names import role_of
from pymc_hapke.data.images.formats import label_of

_MARKS = "backplanes?|back|pho|phocube|photometry|geom|geometry|angles|obs|loc"
# An image's name, and those of its backplanes. The first group is what they share.
_ARCHIVES = (
    (r"(\w{3}[0-9a-f]{8}_[0-9a-f]{2})_(?:if|ra)(\d{3}[lsj])_trr\w", r"{0}_de{1}_ddr\w"),  # CRISM
    (r"(m3[gt]\d{8}t\d{6})_v\d\d_(?:l2|rfl)", r"{0}_v\d\d_l1b"),
    (r"emit_l\w\w_(?:rfl|rad)_(\d{3}_.*)", r"emit_l1b_obs_{0}"),
    (r"(ang\d{8}t\d{6}|f\d{6}t\d\dp\d\dr\d\d).*", r"{0}.*_(obs|loc)_ort"),  # AVIRIS
    (r"(.+)_(?:rdn|rfl|corr|img)", r"{0}_(obs|loc)"),
)


def _stem(path: Path) -> str:
    return path.stem.lower() if path.suffix else path.name.lower()


def is_companion(image: Path, other: Path) -> bool:
    """Tell whether a file is named like the backplanes of an image."""
    stem, name = _stem(image), _stem(other)
    if rest := re.fullmatch(rf"{re.escape(stem)}[._-](.+)", name):
        return bool(re.fullmatch(_MARKS, rest[1]) or role_of(rest[1]))
    for form, beside in _ARCHIVES:
        if shared := re.fullmatch(form, stem):
            return bool(re.fullmatch(beside.format(*map(re.escape, shared.groups())), name))
    return False


def companions(image: Path) -> list[Path]:
    """Give the labels of the files in an image's folder that are named like its backplanes."""
    beside = [x for x in sorted(image.parent.iterdir()) if is_companion(image, x)]
    labels = (label_of(path) for path in beside)
    return list(dict.fromkeys(label.path for label in labels if label))
