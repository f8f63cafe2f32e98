"""Print pip constraints that hold the package and the extras named to their lower bounds.

Usage: python .ci/lower_bounds.py EXTRA,EXTRA,...
"""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
_LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)[^;]*>=\s*(?P<version>[\w.]+)[^;]*(?P<marker>;.*)?")


def pinned(requirement: str) -> str:
    """Turn `name[extra]>=1.2,<3; marker` into `name==1.2; marker`."""
    match = _LOWER_BOUND.fullmatch(requirement)
    if match is None:
        sys.exit(f"{requirement!r} has no lower bound; give it one in pyproject.toml.")
    return f"{match['name']}=={match['version']}{match['marker'] or ''}"


if __name__ == "__main__":
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][extra] for extra in sys.argv[1].split(",")]
    for requirements in [project["dependencies"], *extras]:
        print(*map(pinned, requirements), sep="\n")
