"""One default fit of alog or acc in a process of its own, by this build or by another."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import inftucker
from support import datasets, metrics


def timed_by(
    build: Path | None, folder: Path, name: str, seed: int, n_threads: int
) -> dict[str, float]:
    """`build` is a folder with a compiled inftucker in it. alog's fold is the seed."""
    home = (build or Path(inftucker.__file__).parents[1]).resolve()
    if not (home / "inftucker" / "__init__.py").exists():
        raise SystemExit(f"{home} holds no inftucker: make one with pip install --target")
    arguments = map(str, (folder.resolve(), name, seed, n_threads))
    done = subprocess.run(
        [sys.executable, "-m", __name__, *arguments],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYTHONPATH": str(home), "OMP_NUM_THREADS": str(n_threads)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def _fit(folder: Path, name: str, seed: int, n_threads: int) -> dict[str, float]:
    split = datasets.acc(folder) if name == "acc" else datasets.published_fold(folder, name, seed)
    model = inftucker.InfTucker(random_state=seed, n_threads=n_threads)
    start, cpu_start = time.perf_counter(), time.process_time()
    model.fit(split.train)
    return {
        "seconds": time.perf_counter() - start,
        "CPU seconds": time.process_time() - cpu_start,
        "steps": len(model.history_),
        "RMSE": metrics.mse(split.values, model.predict(split.indices)) ** 0.5,
    }


if __name__ == "__main__":
    print(json.dumps(_fit(Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:]))))
