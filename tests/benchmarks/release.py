"""Running a script on this checkout and on an earlier release, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile

import pytest

from tests.helpers import ROOT

RELEASE = "3cb33bf"


def unpacked(folder, commit=RELEASE):
    """Write the package as it was at a commit into a folder."""
    archive = subprocess.run(
        ["git", "archive", commit, "pymc_hapke"], capture_output=True, cwd=ROOT
    )
    if archive.returncode:
        pytest.skip(f"needs commit {commit} of the repository")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(folder, *words, **environment):
    """Run Python with the package in that folder, and give what it prints as JSON."""
    variables = os.environ | {"PYTHONPATH": str(folder), **environment}
    words = [sys.executable, *map(str, words)]
    done = subprocess.run(words, check=True, capture_output=True, cwd=folder, env=variables)
    return json.loads(done.stdout)
