"""Writing a table in the ways that people and programs do."""

from dataclasses import dataclass

from hypothesis import strategies as st

NAMES = [
    ("incidence", "i", "Solar Zenith", "INCIDENCE_ANGLE", "inc (°)"),
    ("emergence", "e", "vza", "EmissionAngle", "emi [deg]"),
    ("azimuth", "psi", "raa", "relative azimuth"),
    ("reflectance", "r", "REFF", "BRF"),
    ("sigma", "err", "Std Dev"),
    ("group", "Group"),
    ("note", "Operator"),
]


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    encoding: str
    newline: str
    number_format: str
    quoting: str
    names: tuple
    order: list
    preamble: str
    comment: str
    interruption: str
    trailing: bool

    def _line(self, cells):
        def written(cell):
            is_number = isinstance(cell, float)
            text = self.number_format.format(cell).replace(".", self.decimal) if is_number else cell
            needed = self.separator.strip() in text if self.separator.strip() else " " in text
            wanted = self.quoting == "all" or (self.quoting == "text" and not is_number)
            return f'"{text}"' if needed or wanted else text

        line = self.separator.join(written(cells[position]) for position in self.order)
        return line + self.separator * self.trailing

    def write(self, rows):
        header = self.comment + self._line(self.names)
        lines = [self._line(row) for row in rows]
        lines.insert(len(lines) * 3 // 4 + 1, self.interruption.replace("HEADER", header))
        text = "\n".join([self.preamble + header, *lines, ""])
        return text.replace("\n", self.newline).encode(self.encoding)


dialects = st.builds(
    Dialect,
    separator=st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    number_format=st.sampled_from(["{!r}", "{:.17g}", "{:.16E}"]),
    quoting=st.sampled_from(["needed", "text", "all"]),
    names=st.tuples(*map(st.sampled_from, NAMES)),
    order=st.permutations(range(len(NAMES))),
    preamble=st.sampled_from(["", "Basalt, run 3\n\n", "# phase and azimuth are in degrees\n"]),
    comment=st.sampled_from(["", "# ", "% "]),
    interruption=st.sampled_from(["", "# lamp changed at 12:30, 1.5 h in", "HEADER"]),
    trailing=st.booleans(),
)

measurements = st.lists(
    st.tuples(
        st.floats(10, 89),
        st.floats(10, 89),
        st.floats(10, 180),
        st.floats(0.001, 2),
        st.floats(1e-6, 0.1),
        st.sampled_from(["a", "NA", "run 2", "7 up", "é", "x#7"]),
        st.sampled_from(["ok", "très bien", "a,b", "x;y", "50%"]),
    ),
    min_size=1,
    max_size=30,
)
