"""Record what a release offers, for test_releases.py to hold every later one to.

Run it with that release installed: ``python tests/compatibility/record.py REVISION``.
"""

import argparse
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import inftucker
import inftucker.sklearn
from inftucker.cli.run import _parser

HERE = Path(__file__).parent


def parameters(function):
    """Each parameter's name, kind and default; the last is None if it has none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """From each public name, such as "InfTucker.fit", to its parameters, or None if it has none."""
    found = {name: getattr(inftucker, name) for name in inftucker.__all__}
    found["sklearn"] = inftucker.sklearn
    for owner, value in list(found.items()):
        if inspect.ismodule(value):
            found |= {f"{owner}.{name}": getattr(value, name) for name in value.__all__}
        elif inspect.isclass(value) and not issubclass(value, Exception):
            found |= {f"{owner}.{n}": getattr(value, n) for n in dir(value) if n[0] != "_"}
    return {
        name: parameters(value)
        if inspect.isfunction(getattr(value, "__init__", None)) or inspect.isfunction(value)
        else None
        for name, value in found.items()
    }


def commands():
    """From each command to its flags, and from each flag to its choices, or None."""
    (choice,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: action.choices and list(action.choices)
            for action in parser._actions
            for flag in action.option_strings
        }
        for name, parser in choice.choices.items()
    }


def _git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=HERE.parent.parent, encoding="utf-8")


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def main(revision):
    folder = HERE / f"release_{revision}"
    (folder / "examples").mkdir(parents=True, exist_ok=True)
    for name, record in {"names": names(), "commands": commands()}.items():
        lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for path in _git("ls-tree", "-r", "--name-only", revision, "README.md", "docs").split():
        if path.endswith(".md") and (code := _blocks(_git("show", f"{revision}:{path}"), "python")):
            (folder / "examples" / f"{Path(path).stem}.txt").write_text("\n".join(code), "utf-8")
    (folder / "assay.csv").write_text(_blocks(_git("show", f"{revision}:docs/files.md"), "text")[0])


if __name__ == "__main__":
    main(sys.argv[1])
