"""Keeping text from users' files harmless wherever it is shown."""

import unicodedata
from collections.abc import Iterable


def printable(text: object) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf") else character
        for character in str(text)
    )


def spreadsheet_safe(cell: object) -> object:
    """Mark text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def p_statement(p_value: float) -> str:
    """Write "p = 0.03", or "p < 1e-12" where the digits would mean nothing."""
    return f"p = {p_value:.2g}" if p_value >= 1e-12 else "p < 1e-12"


def listed(names: Iterable[object], most: int = 8) -> str:
    """Write "a, b, c", and count those that are too many to name."""
    texts = list(map(str, names))
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
