"""Running the command line in a process of its own, to measure that alone."""

import json
import subprocess
import sys
import time
from pathlib import Path


def run_measured(*words):
    """Give the command's JSON, its seconds of processor time and its peak memory in MB."""
    if not Path("/proc/self/status").exists():
        import pytest

        pytest.skip("needs Linux to measure memory")
    command = [sys.executable, __file__, *map(str, words), "--json"]
    run = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout), *map(float, run.stderr.split()[-2:])


if __name__ == "__main__":
    from pymc_hapke.cli.main import main

    status = main(sys.argv[1:])
    lines = Path("/proc/self/status").read_text().splitlines()
    peak = next(line for line in lines if line.startswith("VmHWM"))
    print(time.process_time(), int(peak.split()[1]) / 1024, file=sys.stderr)
    sys.exit(status)
