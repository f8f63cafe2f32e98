import subprocess
import sys

import pytest


@pytest.mark.thorough
def test_the_command_needs_neither_pymc_nor_arviz():
    program = (
        "import sys; from pymc_hapke.cli.main import main; main(['fit', '--example', '--seed', "
        f"'1']);assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & sys.modules.keys()"
    )
    assert (
        "converged"
        in subprocess.run(
            [sys.executable, "-c", program], check=True, capture_output=True, encoding="utf-8"
        ).stdout
    )
