"""A program written against a release keeps working. record.py wrote the folders beside this."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from compatibility import record

from inftucker import InfTucker

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
EXAMPLES = [path for release in RELEASES for path in sorted(release.glob("examples/*.txt"))]
STEPS = 3

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
pytestmark = pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")


def breaks(old, new):
    """The parameters that make some call to the `old` signature fail or change under the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        if kind == "KEYWORD_ONLY" or name == "kinds":  # in TensorData it follows a private field
            is_kept = new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            is_kept = (new_place, new_kind) == (place, kind)
        if name[0] != "_" and (not is_kept or default not in (None, new_default)):
            yield name
    yield from (n for n, (_, kind, default) in now.items() if not default and "VAR" not in kind)


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, d=0, c=2: 0, []),
        (lambda a, b=1, c=2, **more: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_what_counts_as_a_break(new, broken):
    old = record.parameters(lambda a, b=1, *, c=2: 0)
    assert list(breaks(old, record.parameters(new))) == broken


@each_release
def test_names_and_signatures(release):
    old, new = json.loads((release / "names.json").read_text()), record.names()
    assert old.keys() - new.keys() == set()
    assert [(name, p) for name in old if old[name] for p in breaks(old[name], new[name])] == []


@each_release
def test_commands_and_flags(release):
    now = record.commands()
    for command, flags in json.loads((release / "commands.json").read_text()).items():
        assert flags.keys() - now[command].keys() == set()
        for flag, choices in flags.items():
            offered = now[command][flag]
            assert offered is None or (choices and set(choices) <= set(offered)), flag


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda p: f"{p.parent.parent.name} {p.stem}")
def test_the_examples_of_its_manual(example, tmp_path, monkeypatch):
    fit, fitted = InfTucker.fit, []

    def brief_fit(self, *arguments, **options):
        fitted.append(self)
        is_brief = example.stem != "components"  # which asserts that the fit is good
        return fit(self.set_params(max_iter=STEPS) if is_brief else self, *arguments, **options)

    monkeypatch.setattr(InfTucker, "fit", brief_fit)
    monkeypatch.chdir(tmp_path)
    shutil.copy(example.parent.parent / "assay.csv", tmp_path)
    exec(compile(example.read_text("utf-8"), example, "exec"), {"__name__": "example"})
    assert fitted
    for model in (model for model in fitted if not isinstance(model.shape_, dict)):
        first_cell = [0] * len(model.shape_)
        assert np.isfinite(model.predict(first_cell, return_std=True)[1])
