"""Print each dependency in pyproject.toml, pinned to the lowest version declared."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
for requirement in project["project"]["dependencies"]:
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} declares no lowest version.")
    print(requirement.replace(">=", "=="))
