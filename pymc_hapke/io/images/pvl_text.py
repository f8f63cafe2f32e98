"""An ISIS label as blocks of keywords whose values stay text.

Parsers give typed values, which do not print as they were written. ISIS takes some numbers, such
as clock counts, as text, so a label that is handed on must keep every character of them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

# Quotes, comments and a line that is continued hide what would otherwise be a separator.
_TOKEN = re.compile(
    r"""(?<![^\s=,({])(?:"[^"]*"|'[^']*'|\#[^\n]*|/\*.*?\*/)|[-=][ \t\r]*\n|[(){},\n]""", re.DOTALL
)
_COMMENTS = re.compile(r"(?:\s|#[^\n]*|/\*.*?\*/)*", re.DOTALL)


def _split(text: str, separator: str) -> Iterator[str]:
    """Cut a text at each separator that lies outside all quotes and brackets."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "({") - (token[0] in ")}")
        if token[0] == separator and depth <= 0:
            yield text[start : token.start()].strip()
            depth, start = 0, token.end()
    yield text[start:].strip()


class Keyword(NamedTuple):
    """A name, and its value as written."""

    name: str
    text: str

    @property
    def word(self) -> str:
        """A single value, without its quotes, unit or comment."""
        match = re.match(r"""\"([^"]*)"|'([^']*)'|(\S*)""", re.sub(r"-\s*\n\s*", "", self.text))
        return "".join(match.groups("")) if match else ""

    @property
    def items(self) -> tuple[list[str], str]:
        """A list's items, if it is one, and the unit that follows it."""
        match = re.fullmatch(r"[({](.*)[)}](\s*<[^>]*>)?\s*(?:(?:#|/\*).*)?", self.text, re.DOTALL)
        return (list(_split(match[1], ",")), match[2] or "") if match else ([], "")


def sequence(items: list[str], unit: str = "") -> str:
    """Write a list. Even one item needs the brackets: GDAL renames a group after a bare Name."""
    return "(" + ",\n      ".join(items) + ")" + unit


@dataclass
class Block:
    """An object, a group or a whole label. Names are told apart whatever their capitals."""

    kind: str = ""
    name: str = ""
    parts: list["Block | Keyword"] = field(default_factory=list)

    @classmethod
    def parse(cls, label: str) -> Self:
        """Read a label up to its end. Comments on lines of their own are dropped."""
        nested = [cls()]
        for statement in _split(label, "\n"):
            name, _, text = map(str.strip, _COMMENTS.sub("", statement, count=1).partition("="))
            word = re.sub(r"^begin|_|[\s;].*", "", name.lower())
            if word == "end":
                break
            if word in ("object", "group"):
                nested.append(cls(word.title(), Keyword(name, text).word))
                nested[-2].parts.append(nested[-1])
            elif word in ("endobject", "endgroup"):
                nested = nested[:-1] or nested
            elif name:
                nested[-1].parts.append(Keyword(name, text))
        return nested[0]

    @classmethod
    def group(cls, name: str, /, **keywords: object) -> Self:
        """Make a group."""
        return cls("Group", name, [Keyword(key, str(value)) for key, value in keywords.items()])

    @property
    def blocks(self) -> list["Block"]:
        """The objects and groups right within it."""
        return [part for part in self.parts if isinstance(part, Block)]

    @property
    def keywords(self) -> dict[str, Keyword]:
        """Its own keywords, by their names in small letters."""
        return {part.name.lower(): part for part in self.parts if isinstance(part, Keyword)}

    def block(self, kind: str, name: str) -> "Block":
        """Give a block within it, which is added if there is none."""
        found = next((x for x in self.blocks if x.name.lower() == name.lower()), None)
        if found is None:
            self.parts.append(found := Block(kind, name))
        return found

    def set(self, **keywords: object) -> None:
        """Change or add keywords."""
        for name, value in keywords.items():
            earlier = self.keywords.get(name.lower())
            place = self.parts.index(earlier) if earlier else len(self.parts)
            self.parts[place : place + 1] = [Keyword(name, str(value))]

    def lines(self, indent: str = "") -> Iterator[str]:
        """Write what is in it."""
        for part in self.parts:
            if isinstance(part, Keyword):
                yield f"{indent}{part.name} = {part.text}"
            else:
                name = f'"{part.name}"' if " " in part.name else part.name
                yield f"{indent}{part.kind} = {name}"
                yield from part.lines(indent + "  ")
                yield f"{indent}End_{part.kind}"
