"""Print what users install, extras included, pinned to the lower bounds in pyproject.toml.

The pins are exact, so a bound that cannot be installed beside the others is an error.
"""

import tomllib
from pathlib import Path

FOR_DEVELOPERS = {"test", "dev", "docs"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for group in [project["dependencies"], *(extras[name] for name in extras.keys() - FOR_DEVELOPERS)]:
    for requirement in group:
        versions, semicolon, marker = requirement.partition(";")
        if not versions.startswith("fapure["):
            print(versions.replace(">=", "==") + semicolon + marker)
