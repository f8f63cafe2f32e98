"""Programs depend on what was released. Add to the pinned file at a release; never take from it."""

import ast
import inspect
import json
from pathlib import Path

import click
import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import _program
from tests.helpers import ROOT

RELEASED = json.loads(Path(__file__).with_name("public_interface.json").read_text("utf-8"))


def signature(member):
    parameters = inspect.signature(member).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def parse(text):
    """Give the positional names in order, every name's default, and the catch-alls."""
    arguments = ast.parse(f"def f{text.replace('<factory>', '...')}: ...").body[0].args
    positional = [argument.arg for argument in arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    names = positional + [argument.arg for argument in arguments.kwonlyargs]
    written = [value and ast.unparse(value) for value in defaults + arguments.kw_defaults]
    catch_alls = {kind for kind in ("vararg", "kwarg") if getattr(arguments, kind)}
    return positional, dict(zip(names, written, strict=True)), catch_alls


def takes_every_released_call(released, current):
    old_order, old_defaults, old_catch_alls = parse(released)
    order, defaults, catch_alls = parse(current)
    return (
        order[: len(old_order)] == old_order
        and old_defaults.items() <= defaults.items()
        and all(defaults[name] for name in defaults.keys() - old_defaults.keys())
        and old_catch_alls <= catch_alls
    )


def flags(command):
    parameters = _program.get_command(click.Context(_program), command).params
    return {flag for p in parameters for flag in p.opts + p.secondary_opts}


@pytest.mark.parametrize(("name", "released"), RELEASED.items(), ids=list(RELEASED))
def test_what_was_released_still_stands(name, released):
    if name.startswith("pymc-hapke "):
        assert set(released.split()) <= flags(name.split()[1])
        return
    member = ph
    for part in name.split("."):
        member = getattr(member, part)
    if released.startswith("("):
        function = member.__init__ if inspect.isclass(member) else member
        assert takes_every_released_call(released, signature(function))
    elif released:
        assert member == int(released)


@pytest.mark.parametrize(
    ("current", "compatible"),
    [
        ("(a, b=1, new=0, *, other=None, c=2, **rest)", True),
        ("(b=1, a=0, *, c=2, **rest)", False),
        ("(a, new=0, b=1, *, c=2, **rest)", False),
        ("(a, *, b=1, c=2, **rest)", False),
        ("(a, b=1, **rest)", False),
        ("(a, b=1, *, c=3, **rest)", False),
        ("(a, b=1, *, c=2, needed, **rest)", False),
        ("(a, b=1, *, c=2)", False),
    ],
)
def test_an_interface_may_grow_and_nothing_else(current, compatible):
    assert takes_every_released_call("(a, b=1, *, c=2, **rest)", current) == compatible


def test_the_manual_lists_every_public_name():
    reference = (ROOT / "docs/pages/api.md").read_text("utf-8")
    assert [name for name in ph.__all__ if f"::: pymc_hapke.{name}\n" not in reference] == []
