"""Keeping every command's outputs off its inputs, with no code in the commands themselves."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from pymc_hapke.cli.values import Destination
from pymc_hapke.support.errors import InputError
from pymc_hapke.support.files import check_outputs, protecting

_OF_MANIFESTS = ("encoding", "sheet", "skip_lines")  # The options without which one is misread.


def _inputs(arguments: Mapping[str, Any]) -> Iterator[Path]:
    """Give each file that some arguments name, and all that those list or point to."""
    from pymc_hapke.io.images.manifest import entries_of, files_of, names_images
    from pymc_hapke.io.tables.options import Options

    options = Options(**{name: arguments[name] for name in _OF_MANIFESTS if name in arguments})
    for value in arguments.values():
        for word in value if isinstance(value, tuple) else [value]:
            if not isinstance(word, str | Path):
                continue
            # What cannot be opened is no file, or stops the command before anything is written.
            with suppress(InputError, OSError):
                if (path := Path(word)).exists():
                    yield path
                if names_images(path, options):
                    yield from files_of(entries_of(path, None, options))


def guarded(command: click.Command) -> click.Command:
    """Have a command check each `Destination` first, and write over nothing else it is given."""
    written = {each.name for each in command.params if isinstance(each.type, Destination)}

    def run(**arguments: Any) -> Any:
        outputs = [path for name, path in arguments.items() if name in written and path]
        with protecting(_inputs({k: v for k, v in arguments.items() if k not in written})):
            check_outputs(outputs)
            return click.get_current_context().invoke(command.callback, **arguments)  # type: ignore[arg-type]

    checked = copy.copy(command)
    checked.callback = run
    return checked
