"""Draw the speed figure from the JSON files of ops.py and fit.py."""

import argparse
import json
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

OURS, PEERS = "#1f5fa8", {"tensorly": "#e0a030", "smurff": "#8a8a8a"}
LOSS = "#b5402f"
STYLE = {
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.6",
    "ytick.left": False,
}


def draw_operations(ax: Axes, results: dict[str, Any]) -> None:
    rows = [row for row in results["shapes"] if "inftucker ms" in row]
    gains = [row["speed-up"] for row in rows]
    names = [row["shape"].replace("x", "×") for row in rows]
    bars = ax.barh(names, gains, 0.65, color=[OURS if gain >= 1 else LOSS for gain in gains])
    ax.bar_label(bars, fmt="%.2f×", padding=3, bbox={"color": "white", "pad": 0.5})
    ax.axvline(1, color="0.2", linewidth=0.8)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set(title="Kronecker multiply", xlabel="speed-up over the fastest peer (line: a tie)")


def draw_fits(ax: Axes, results: dict[str, Any]) -> None:
    tables = {
        key: [row for row in results[key] if "inftucker s" in row]
        for key in PEERS
        if key in results
    }
    rows = next(iter(tables.values()))
    series = [("inftucker, default", "inftucker", OURS, rows)]
    for key, name, label in (
        ("tensorly", "TensorLy", "TensorLy, five ranks"),
        ("smurff", "SMURFF", "SMURFF"),
    ):
        if key in tables:
            series.append((label, name, PEERS[key], tables[key]))
    places, height = np.arange(len(rows)), 0.8 / len(series)
    for number, (label, name, colour, table) in enumerate(series):
        seconds = [row[f"{name} s"] for row in table]
        bars = ax.barh(places + number * height, seconds, height, color=colour, label=label)
        texts = [f"{s:.3g} s, {row['score']} {row[name]:.3g}" for s, row in zip(seconds, table)]
        ax.bar_label(bars, texts, padding=3, fontsize=8)
    ax.set_yticks(places + height * (len(series) - 1) / 2, [row["set"] for row in rows])
    ax.set(title="Array to predictions", xlabel="seconds (lower MSE, higher AP is better)")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.set_xlim(low / 2, high * (2 * high / low) ** 0.55)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.invert_yaxis()
    ax.figure.legend(loc="outside lower right", ncols=3, frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ops", type=Path, help="written by ops.py --json")
    parser.add_argument("fit", type=Path, help="written by fit.py --json")
    default = Path(__file__).resolve().parents[1] / "docs" / "speed.png"
    parser.add_argument(
        "-o", "--output", type=Path, default=default, help="default: docs/speed.png"
    )
    options = parser.parse_args()
    operations, fits = (json.loads(path.read_text()) for path in (options.ops, options.fit))
    if "shapes" not in operations or not fits.keys() & PEERS.keys():
        parser.error("the files lack the tables of ops.py's shapes, or of fit.py's peers")
    with plt.rc_context(STYLE):
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        draw_operations(left, operations)
        draw_fits(right, fits)
        machine = operations["machine"]
        figure.suptitle(f"{machine['cpu']}, threads: {machine['n_threads']}", color="0.4", size=8)
        figure.savefig(options.output, dpi=130)


if __name__ == "__main__":
    main()
