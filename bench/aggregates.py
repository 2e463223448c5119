"""How often the 90% intervals of daily and monthly means hold the truth, on real outages.

The sets lose their test cells of bench/tasks.py; beijing loses its own real outages, moved by some
days. A mean is scored if some of its cells were hidden, and none was missing before.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from support import datasets, harness

from inftucker import InfTucker
from inftucker.data.tensor_data import TensorData

# The time between two steps.
SETS = {
    "aqi36": "h",
    "beijing": "h",
    "etth1": "h",
    "flu_trends": "W",
    "irish_wind": "D",
    "bafu_rivers": "30min",
    "electricity": "h",
}


def hidden_cells(folder: Path, name: str, tensor: np.ndarray, seed: int) -> np.ndarray:
    cases, known = datasets.load(folder, "cases"), ~np.isnan(tensor)
    key = next((key for key in cases if key.startswith(f"{name}.") and "cells" not in key), None)
    gaps = ~known if key is None else cases[key]
    return known & np.roll(gaps, 24 * (7 * seed + 101 * (key is None)), axis=1)


def coverages(folder: Path, name: str, seed: int) -> list[harness.Row]:
    tensor = datasets.load(folder, name)["tensor"].astype(float)
    hidden, rows = hidden_cells(folder, name, tensor, seed), []
    times = pd.date_range("2001", periods=tensor.shape[1], freq=SETS[name])
    labels = [tuple(times.astype(str)) if k == 1 else range(n) for k, n in enumerate(tensor.shape)]
    modes = ("series", "time", "variable")[: tensor.ndim]
    model = InfTucker(random_state=0).fit(
        TensorData(tensor, modes, tuple(labels), name), mask=~hidden
    )
    for period, unit in (("day", "D"), ("month", "M"))[SETS[name] in "DW" :]:
        table, seconds = harness.timed(lambda p=period: model.aggregate(["series", p]))
        starts = np.unique(times.to_period(unit), return_index=True)[1]
        sums, n_hidden = (
            np.add.reduceat(own, starts, axis=1).ravel() for own in (tensor, 1 * hidden)
        )
        truth = sums / table.cells
        scored = np.isfinite(truth) & (n_hidden > 0)
        held = (table.lower - 1e-9 <= truth) & (truth <= table.upper + 1e-9)
        if not scored.any():
            continue
        share = held[scored].mean()
        row: harness.Row = {"set": name, "means by": period, "groups": int(scored.sum())}
        rows.append(
            row
            | {"coverage": share, "bar": harness.bar_within(share, 0.8, 0.97), "seconds": seconds}
        )
    return rows


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=tuple(SETS))
    parser.add_argument("--seed", type=int, default=0, help="other than 0, it moves the outages")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        row for name in arguments.only for row in coverages(arguments.data, name, arguments.seed)
    ]
    harness.Report(arguments.json).table("Means over periods", rows)


if __name__ == "__main__":
    main()
