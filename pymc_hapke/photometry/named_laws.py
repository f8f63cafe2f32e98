"""Choosing a law by name, and recording it in a result."""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any, TypeAlias

from pymc_hapke.photometry import empirical
from pymc_hapke.photometry.law import ReflectanceLaw
from pymc_hapke.photometry.phase_systems import SYSTEMS
from pymc_hapke.photometry.traced_law import Law
from pymc_hapke.photometry.variant import H_FUNCTIONS, PAPER_VARIANT, PHASE_FUNCTIONS, Variant
from pymc_hapke.support.errors import InputError, check_choice

LawOption: TypeAlias = str | ReflectanceLaw | None

HAPKE = "hapke"
# Each law's forms, the default first. Saved results name them: never change one's meaning.
_FORMS = {
    **{
        name: {form: empirical.separable(disk, f) for form, f in empirical.PHASE_FUNCTIONS.items()}
        for name, disk in empirical.DISK_FUNCTIONS.items()
    },
    "shkuratov": {"5p": empirical.SHKURATOV},
    "rpv": {"3p": empirical.RPV, "4p": empirical.RPV_WITH_HOT_SPOT},
}
LAWS = (HAPKE, *_FORMS)
_HAPKE_WORDS: dict[str, tuple[str, Any]] = {
    **{str(year): ("h_function", year) for year in H_FUNCTIONS},
    **{name: ("phase_function", name) for name in PHASE_FUNCTIONS},
    **{f.name.replace("_", "-"): (f.name, True) for f in fields(Variant) if f.default is False},
}


def _variant(words: list[str]) -> Variant:
    for word in words:
        check_choice("option of hapke", word, _HAPKE_WORDS)
    settings = dict(_HAPKE_WORDS[word] for word in words)
    if len(settings) < len(words):
        raise InputError(f"The options {', '.join(words)} of hapke conflict; give one of a kind.")
    return Variant(**settings)


def parts_of(name: str) -> tuple[str, str]:
    """Split a name such as `akimov:rolo` into the law and its form, which may be left out."""
    law, _, form = (part.strip() for part in name.lower().replace("_", "-").partition(":"))
    check_choice("law", law, LAWS)
    if law == HAPKE:
        return law, form
    check_choice(f"form of {law}", form := form or next(iter(_FORMS[law])), _FORMS[law])
    return law, form


@cache
def named_law(name: str) -> ReflectanceLaw:
    """Give the law that `law=name` stands for, to see its `parameters` or to build a `HapkeOp`.

    Parameters
    ----------
    name
        `"hapke"`, `"lommel-seeliger"`, `"lunar-lambert"`, `"minnaert"`, `"akimov"`, `"shkuratov"`
        or `"rpv"`. A form may follow, as in `"akimov:rolo"` or `"hapke:hg1,porosity"`.
    """
    law, form = parts_of(name)
    if law == HAPKE:
        return _variant([word.strip() for word in form.split(",") if word.strip()])
    is_default = form == next(iter(_FORMS[law]))
    return Law(law if is_default else f"{law}:{form}", *_FORMS[law][form])


def name_of(law: ReflectanceLaw) -> str:
    """Give a law's short name, which for a built-in one is what `named_law` takes."""
    if not isinstance(law, Variant):
        return str(law)
    words = [
        word
        for word, (setting, value) in _HAPKE_WORDS.items()
        if getattr(law, setting) == value != getattr(PAPER_VARIANT, setting)
    ]
    return f"{HAPKE}:{','.join(words)}" if words else HAPKE


def is_built_in(law: ReflectanceLaw) -> bool:
    """Tell a named law from a user's own, which may have the same name."""
    try:
        return named_law(name_of(law)) == law
    except InputError:
        return False


def choose_law(law: LawOption, variant: Variant = PAPER_VARIANT) -> ReflectanceLaw:
    """Check a user's `law` and `variant`, and give the law that they mean."""
    if not isinstance(variant, Variant):
        raise InputError(f"variant must be a ph.Variant, not {variant!r}; law= takes other laws.")
    chosen = named_law(law) if isinstance(law, str) else law
    if chosen is None or chosen in (variant, PAPER_VARIANT):
        return variant
    if not isinstance(chosen, ReflectanceLaw):
        raise InputError(f"law must be one of {', '.join(LAWS)}, or a ph.Law, not {law!r}.")
    if variant != PAPER_VARIANT:
        raise InputError(
            f"The variant ({variant}) is Hapke's, and does not go with the law {name_of(chosen)}; "
            "leave it out. A law's own form follows its name, as in akimov:rolo."
        )
    return chosen


def stated_law(law: LawOption, variant: Variant | None) -> ReflectanceLaw | None:
    """Do `choose_law` for options that may both be left out, which gives None."""
    return None if law is None and variant is None else choose_law(law, variant or PAPER_VARIANT)


def record_of(law: ReflectanceLaw) -> str | dict[str, Any]:
    """Give what a result keeps of a law: a built-in one's name, or else its arithmetic."""
    return law.to_record() if isinstance(law, Law) and not is_built_in(law) else name_of(law)


@cache
def _from_json(text: str) -> ReflectanceLaw:
    try:
        record = json.loads(text)
        if not isinstance(record, str):
            return Law.from_record(record)
        return SYSTEMS.get(record) or named_law(record)
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"The law in this result cannot be read ({error}). The file is damaged, or needs a "
            "newer pymc-hapke."
        ) from None


def recorded_law(record: str | Mapping[str, Any], *, is_json: bool = False) -> ReflectanceLaw:
    """Undo `record_of`, or its JSON text. Nothing in a record is ever run as Python."""
    return _from_json(str(record) if is_json else json.dumps(record))
