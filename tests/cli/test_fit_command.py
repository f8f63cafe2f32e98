import pytest

from pymc_hapke.cli.main import main
from tests.test_public_interface import flags


def test_help_opens_with_a_few_options_and_lacks_none(capsys):
    assert main(["fit", "--help"]) == 0
    text = capsys.readouterr().out
    first = text.split("For a first fit:")[1].split("\n\n")[0]
    assert "--noise" in first
    assert first.count("\n  --") < 10
    assert all(flag in text for flag in flags("fit") if flag.startswith("-"))


@pytest.mark.parametrize(
    ("flag", "method"), [("--shortcut", "importance"), ("--no-shortcut", "tempering")]
)
def test_the_sampler_that_ran_is_named(flag, method, capsys):
    assert main(["fit", "--example", "--seed", "1", flag]) == 0
    assert f"Sampler: {method}," in capsys.readouterr().out
