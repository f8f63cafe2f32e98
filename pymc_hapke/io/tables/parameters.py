"""A table of surfaces: a row for each, a column for each parameter."""

import numpy as np

from pymc_hapke.data.numerals import parse_block
from pymc_hapke.io.tables.decoding import open_text
from pymc_hapke.io.tables.opening import reading
from pymc_hapke.io.tables.options import Options, check_size
from pymc_hapke.io.tables.sheets import text_sheet
from pymc_hapke.photometry.variant import Variant
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import PathLike

_NAMES = (
    Variant(phase_function="hg1", coherent_backscatter=True, porosity=True).names + Variant().names
)


def read_parameter_table(path: PathLike) -> list[dict[str, float]]:
    """Read a text table whose first row names the parameters."""
    with reading(path) as file:
        check_size(file.stat().st_size)
        with open_text(file, None) as (text, _):
            sheet = text_sheet(text, Options())
            sheet.read_to_end()
        rows = [row for row in sheet.rows if not row.comment and sum(map(bool, row.cells)) > 1]
        if len(rows) < 2:
            raise InputError(
                "it needs a header such as w,b,c,theta,B0,h and a row for each surface."
            )
        header, *rows = rows
        used = [position for position, name in enumerate(header.cells) if name]
        for row in rows:
            if len(row.cells) <= used[-1] or any(row.cells[used[-1] + 1 :]):
                raise InputError(f"line {row.line} does not have a cell for each name; correct it.")
        numbers = parse_block(
            [[row.cells[position] for position in used] for row in rows],
            None,
            lambda r, c: f"line {rows[r].line}, column {used[c] + 1}",
        )
    spellings = {name.lower(): name for name in _NAMES}
    names = [spellings.get(header.cells[p].lower(), header.cells[p]) for p in used]
    return [
        dict(zip(names, row, strict=True)) for row in numbers.tolist() if not np.isnan(row).all()
    ]
