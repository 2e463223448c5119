"""How a default fit's time grows with a mode's length, and with the share that is observed.

Each step about doubles the one or the other, and should cost at most three times the time. The
tensors are made up. In `series`, the long mode is smooth, as time is; elsewhere it has no order.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from support import datasets, harness
from support.harness import Report, Row, bar

from inftucker import InfTucker

LENGTHS = (50, 100, 200, 400, 800, 1600, 3200, 6400, 12000, 20000)
SHARES = (0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.55, 0.95)
USUAL_SHARE, MAX_GROWTH = 0.8, 3
# The mode that is swept has the length 0 here.
BY_LENGTH = {
    "table": (0, 20),
    "first": (0, 8, 6),
    "middle": (8, 0, 6),
    "last": (8, 6, 0),
    "series": (12, 0),
}
BY_SHARE = {"cube": (60, 50, 40), "trial": (800, 100, 4), "ratings": (2000, 100)}


def series(shape: tuple[int, ...]) -> np.ndarray:
    """Mixtures of four slow waves, with noise and gaps."""
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer(rng.uniform(0.02, 0.3, 4), np.arange(shape[1])))
    cells = rng.standard_normal((shape[0], 4)) @ waves + 0.3 * rng.standard_normal(shape)
    return np.where(rng.random(shape) < USUAL_SHARE, cells, np.nan)


def tensors(name: str) -> Iterator[tuple[float, np.ndarray]]:
    if name in BY_SHARE:
        yield from ((share, datasets.made_up(BY_SHARE[name], 1 - share)) for share in SHARES)
        return
    for length in LENGTHS:
        shape = tuple(n or length for n in BY_LENGTH[name])
        yield (
            length,
            series(shape) if name == "series" else datasets.made_up(shape, 1 - USUAL_SHARE),
        )


def sweep(name: str) -> list[Row]:
    rows: list[Row] = []
    for place, cells in tensors(name):
        model = InfTucker(random_state=0)
        seconds = harness.timed(lambda m=model, c=cells: m.fit(c).predict(return_std=True))[1]
        row = {"at": place, "engine": model.engine_, "steps": len(model.history_)}
        row["seconds"] = seconds
        if rows:  # scaled to an exact doubling
            doublings = math.log2(place / rows[-1]["at"])
            growth = seconds / rows[-1]["seconds"] * 2 ** (1 - doublings)
            row |= {"growth": growth, "bar": bar(growth, "<=", MAX_GROWTH)}
        rows.append(row)
    return rows


def draw(results: dict[str, list[Row]], path: Path) -> None:
    import matplotlib.pyplot as plt
    from figures import STYLE

    with plt.rc_context(STYLE):
        figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
        for name, rows in results.items():
            shape = (BY_LENGTH | BY_SHARE)[name]
            label = "×".join(str(n or "n") for n in shape) + ", a series" * (name == "series")
            places, seconds = ([row[key] for row in rows] for key in ("at", "seconds"))
            axes[int(name in BY_SHARE)].loglog(places, seconds, "o-", markersize=3, label=label)
        axes[0].set(xlabel=f"length n, with {USUAL_SHARE:.0%} observed", ylabel="seconds")
        axes[1].set(xlabel="share observed")
        axes[0].set_yticks([0.2, 0.5, 1, 2, 5, 10])
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].tick_params(axis="y", which="minor", labelleft=False)
        axes[0].xaxis.set_major_formatter("{x:,g}")
        axes[1].xaxis.set_major_formatter("{x:.0%}")
        for ax in (ax for ax in axes if ax.lines):
            ax.legend(frameon=False, loc="upper left", ncols=2)
        figure.savefig(path, dpi=130)


def main() -> None:
    parser = harness.parser(__doc__, parts=(*BY_LENGTH, *BY_SHARE))
    parser.add_argument("--picture", type=Path, metavar="FILE", help="also draw the times here")
    options = parser.parse_args()
    report, results = Report(options.json), {}
    warnings.simplefilter("ignore")
    InfTucker().fit(datasets.made_up((8, 8, 8)))  # first-call costs, not timed
    for name in options.only:
        results[name] = sweep(name)
        report.table(name, results[name])
    if options.picture:
        draw(results, options.picture)


if __name__ == "__main__":
    main()
