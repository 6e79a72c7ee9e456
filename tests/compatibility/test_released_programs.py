"""Programs written against a release keep working.

Each folder here belongs to one release, and its files are never edited.
"""

import hashlib
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PROGRAMS = sorted(HERE.glob("v*/*.py"))


@pytest.mark.slow
# A release may warn of a short run that an earlier one let pass.
@pytest.mark.filterwarnings("default:The effective sample size:geomech.SamplingWarning")
@pytest.mark.parametrize(
    "program", PROGRAMS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_program_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")


def test_no_released_file_was_edited():
    recorded = (HERE / "SHA256SUMS").read_text().splitlines()
    sums = {name: digest for digest, name in map(str.split, recorded)}
    frozen = [*HERE.glob("v*/*.*"), *HERE.parent.glob("long_runs/fixtures/*")]
    found = {
        path.relative_to(HERE.parent).as_posix(): hashlib.sha256(
            path.read_bytes()
        ).hexdigest()
        for path in frozen
    }
    assert found == sums
