"""Each part has one folder, and imports point down."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "inftucker"
# From the top. "" is the package's own namespace, which gathers the public names.
LAYERS = [
    *("__main__", "cli", "", "sklearn", "model", "report", "plot", "results", "training"),
    *("analysis", "storage", "ensemble", "candidates", "inference", "likelihoods", "prior"),
    *("detect", "io", "data", "ops", "_core", "version"),
]


def imports(node, package):
    """Yield the line and the full name of everything imported at run time."""
    if isinstance(node, ast.Import):
        yield from ((node.lineno, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)
    elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
        name = ast.unparse(node.func).split(".")[-1]
        if name in ("import_module", "__import__", "require"):
            yield node.lineno, str(node.args[0].value)
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from imports(child, package)


def layer(parts):
    return parts[0] if parts and parts[0] in LAYERS else ""


def faults(path, source):
    """The imports that the file at `path`, within the package, may not have."""
    parts = Path(path).with_suffix("").parts
    own, package = layer(parts), ".".join(["inftucker", *parts[:-1]])
    for line, name in imports(ast.parse(source), package):
        top, *rest = name.split(".")
        other = layer(rest)
        if top != "inftucker":
            continue
        if LAYERS.index(other) < LAYERS.index(own):
            yield f"{path}:{line} imports {name}, which lies above it"
        elif other == "_core" and own not in ("ops", "_core"):
            yield f"{path}:{line} imports {name}: compiled code is reached through ops"


def test_imports_point_down():
    sources = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    assert len(sources) > 50
    assert [fault for path, text in sources.items() for fault in faults(path, text)] == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        path.relative_to(PACKAGE.parent).with_suffix(""): path for path in PACKAGE.rglob("*.py")
    }
    modules = {".".join(own.parts).removesuffix(".__init__"): own for own in paths}
    needs = {}
    for module, own in modules.items():
        found = imports(ast.parse(paths[own].read_text("utf-8")), ".".join(own.parts[:-1]))
        needs[module] = {name if name in modules else name.rpartition(".")[0] for _, name in found}
        needs[module] &= modules.keys() - {module}
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)  # a circle raises


def test_the_top_holds_only_the_layers():
    assert {path.name for path in PACKAGE.glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "version.py",
    }
    assert {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.glob("*/**/*.py")} <= {*LAYERS}


@pytest.mark.parametrize(
    ("source", "is_allowed"),
    [
        ("from inftucker.data import checks", True),
        ("from . import options", True),
        ("if TYPE_CHECKING:\n from inftucker.plot import factors", True),
        ("class Results:\n def report(self):\n  from inftucker import plot", False),
        ("def fit():\n from inftucker.report import write", False),
        ("if TYPE_CHECKING:\n pass\nelse:\n import inftucker.cli", False),
        ("from ..plot import factors", False),
        ("from inftucker import Entries", False),
        ("importlib.import_module('inftucker.plot')", False),
        ("from inftucker._core import cpu", False),
        ("from inftucker import _core", False),
    ],
)
def test_the_guard_sees_every_form_of_import(source, is_allowed):
    assert (not list(faults("results/some.py", source))) == is_allowed
