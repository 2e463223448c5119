"""Evaluate pyproject.toml's wheel settings for every system, with cibuildwheel's own parser."""

import os
import tempfile
from pathlib import Path

from cibuildwheel.options import CommandLineArguments, Options

BUILDS = {
    "linux": "cp311-manylinux_x86_64",
    "macos": "cp311-macosx_arm64",
    "windows": "cp311-win_amd64",
}


def environment(system: str, path: str) -> dict[str, str]:
    """The variables that a build on `system` would get. Raises if a setting is refused."""
    options = Options(system, CommandLineArguments.defaults(), env={})
    if not options.globals.build_selector(BUILDS[system]):
        raise SystemExit(f"{BUILDS[system]} would not be built")
    return options.build_options(BUILDS[system]).environment.as_dictionary({"PATH": path})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        stand_in = Path(folder, "sw_vers")  # macOS's own program
        stand_in.write_text("#!/bin/sh\necho 14.7.1\n")
        stand_in.chmod(0o755)
        path = folder + os.pathsep + os.environ["PATH"]
        found = {system: environment(system, path) for system in BUILDS}
    if (target := found["macos"].get("MACOSX_DEPLOYMENT_TARGET")) != "14.0":
        raise SystemExit(f"macOS 14.7.1 got the deployment target {target!r}, not '14.0'")
    print("The settings evaluate for", ", ".join(found))


if __name__ == "__main__":
    main()
