"""Timing the default fit of this build of inftucker, or another, in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import inftucker
from support import harness

_BENCH = Path(__file__).resolve().parent.parent


class Fit(NamedTuple):
    """`seconds` cover the fit, and the means and 90% intervals of the whole grid."""

    answers: np.ndarray  # (3, test cells): the mean, and the interval's ends
    seconds: float
    peak_bytes: int
    baseline_bytes: int  # before the fit: the interpreter, the libraries and the data
    engine: str
    checked: tuple[np.ndarray, np.ndarray] | None  # the self-check's cells, and its guesses of them


def locate(name: str) -> Path:
    """The folder that holds a build: `name` itself, or that of a git revision, built once."""
    if (Path(name) / "inftucker" / "__init__.py").exists():
        return Path(name).resolve()
    try:
        commit = _git("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")
    except (OSError, subprocess.CalledProcessError):
        raise SystemExit(f"{name} is no folder with inftucker in it, and no git revision") from None
    folder = _BENCH.parent / "build" / "releases" / commit.decode()[:12]
    if not folder.exists():
        harness.say(f"building {name} in {folder}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            source, built = Path(scratch, "source"), Path(scratch, "built")
            with tarfile.open(fileobj=io.BytesIO(_git("archive", folder.name))) as archive:
                archive.extractall(source)
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps"]
            subprocess.run([*install, "--target", built, source], check=True)
            built.rename(folder)
    return folder


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=_BENCH.parent, stderr=subprocess.PIPE)


def fit(
    train: np.ndarray, is_test: np.ndarray, build: Path | None = None, n_threads: int | None = None
) -> Fit:
    """Fit with the defaults of the build in a folder, or of the one that is imported here."""
    build = build or Path(inftucker.__file__).resolve().parent.parent
    settings = {"PYTHONPATH": os.pathsep.join([str(build), str(_BENCH)])}
    settings |= {"OMP_NUM_THREADS": str(n_threads)} if n_threads else {}
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(Path(scratch, "case.npz"), train=train, is_test=is_test)
        subprocess.run(
            [sys.executable, "-P", "-m", "support.builds", scratch],
            env=os.environ | settings,
            check=True,
        )
        return Fit(*pickle.loads(Path(scratch, "fit.pickle").read_bytes()))


def _fit_here(scratch: Path) -> None:
    warnings.filterwarnings("ignore", "the fit cannot vouch")  # only the test cells are scored
    with np.load(scratch / "case.npz") as arrays:
        train, is_test = arrays["train"], arrays["is_test"]
    model, before = inftucker.InfTucker(random_state=0), harness.peak_memory()
    grids, seconds = harness.timed(
        lambda: (model.fit(train).predict(), *model.predict_interval(level=0.9))
    )
    peak = harness.peak_memory()
    check = getattr(model, "validation_", None)  # the first release had none
    checked = check and (check.indices, check.predicted)
    answers = np.array([grid[is_test] for grid in grids])
    result = answers, seconds, peak, before, model.engine_, checked
    (scratch / "fit.pickle").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _fit_here(Path(sys.argv[1]))
