"""Print the oldest version that pyproject.toml allows of each dependency, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
wanted = project["dependencies"] + [
    own for name, group in extras.items() if name not in ("test", "lint", "bench") for own in group
]
print("\n".join(sorted({own.replace(">=", "==") for own in wanted})))
