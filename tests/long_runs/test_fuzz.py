"""A damaged file gives the original data or a refusal by name, and nothing else."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "fuzzing.py"


@pytest.mark.parametrize(
    ("seed", "count"), [(0, 24), pytest.param(1, 500, marks=pytest.mark.slow)]
)
def test_cuts_and_flipped_bits(tmp_path, seed, count):
    command = [sys.executable, SCRIPT, tmp_path, str(seed), str(count)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, f"{done.stdout.splitlines()[-1:]}\n{done.stderr}"
