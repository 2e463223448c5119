"""Time reading and writing tables of a million rows, in processor seconds.

    python bench/files.py [--rows N] [--only long,wide]

pandas' reader, which finds no layout and codes no labels, is timed beside ours as the yardstick.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from inftucker.io.files.read import read
from inftucker.io.files.write import write_results


def table(kind: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """A long table whose values have all their digits, or a wide one of three rounded variables."""
    levels = {"site": [f"site {k}" for k in range(100)]}
    variables = [f"v{k}" for k in range(10)] if kind == "long" else []
    times = pd.date_range("2020-01-01", periods=rows // 100 // (len(variables) or 1), freq="h")
    levels |= {"time": list(times.astype(str))} | ({"variable": variables} if variables else {})
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    if kind == "long":
        return pd.DataFrame({"value": rng.normal(10, 3, len(index))}, index)
    return pd.DataFrame(rng.normal(10, 3, (len(index), 3)).round(2), index, ["pH", "T", "O2"])


def timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--only", default="long,wide")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        for kind in arguments.only.split(","):
            table(kind, arguments.rows, rng).to_csv(source)
            start = time.process_time()
            tensor = read(source)
            reading = time.process_time() - start
            mean = rng.normal(10, 3, tensor.data.shape).round(4 if kind == "long" else 2)
            std = rng.uniform(1, 2, mean.shape).round(5 if kind == "long" else 3)
            results = {"filled": mean, "mean": mean, "std": std, "observed": mean > 8}
            writing = timed(partial(write_results, target, tensor, results))
            ratio = reading / timed(partial(pd.read_csv, source))
            print(f"{kind}: read {reading:.1f} s ({ratio:.1f} x pandas), write {writing:.1f} s")


if __name__ == "__main__":
    main()
