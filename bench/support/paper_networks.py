"""The paper's experiment on binary networks: AUC by rank, as a table and a plot."""

from pathlib import Path

import numpy as np

from support.harness import Row
from support.paper_fits import DEFAULT, GAUSSIAN, LINEAR, T_PROCESS

SETS = ("enron", "digg1")
RANKS = (3, 5, 8, 10, 15, 20)
Curves = dict[str, dict[int, float]]  # the mean AUC of each method at each rank
_OURS = {DEFAULT: ("black", "o"), GAUSSIAN: ("#1f5fa8", "s"), T_PROCESS: ("#56b4e9", "x")}
_PEER_COLOURS = ("#009e73", "#e69f00", "#d55e00", "#cc79a7", "#8c6d31", "#999999", "#7b3294")


def table(curves: Curves) -> list[Row]:
    return [
        {"method": method}
        | {f"rank {rank}": auc for rank, auc in curve.items()}
        | {"best": _best(curve)}
        for method, curve in curves.items()
    ]


def findings(curves: Curves) -> str:
    """Who beats us, and how the two processes compare."""
    rivals = {name: curve for name, curve in curves.items() if name not in _OURS}
    sentences = []
    for method in _OURS:
        wins = {
            name: [str(rank) for rank, auc in curve.items() if auc > curves[method][rank]]
            for name, curve in rivals.items()
        }
        losses = [f"{name} (ranks {', '.join(ranks)})" for name, ranks in wins.items() if ranks]
        sentences.append(f"- {method} loses to: {'; '.join(losses) or 'none'}.")
    gaps = np.array([auc - curves[GAUSSIAN][rank] for rank, auc in curves[T_PROCESS].items()])
    sentences.append(
        f"- The t process beats the Gaussian one at {np.sum(gaps > 0)} of {len(gaps)} ranks. "
        f"Its AUC minus the Gaussian one's averages {gaps.mean():.2g}."
    )
    return "\n".join(sentences)


def _best(curve: dict[int, float]) -> float:
    return float(np.nanmax(list(curve.values())))


def plot(results: dict[str, Curves], path: Path) -> None:
    import matplotlib.pyplot as plt

    size = (4 * len(results) + 2, 3.8)
    figure, axes = plt.subplots(1, len(results), figsize=size, layout="constrained", squeeze=False)
    for ax, (name, curves) in zip(axes[0], results.items()):
        rivals = sorted(curves.keys() - _OURS.keys(), key=lambda method: (method != LINEAR, method))
        styles = {m: {"color": c, "marker": k, "linewidth": 2} for m, (c, k) in _OURS.items()}
        for method, colour in zip(rivals, _PEER_COLOURS):
            styles[method] = {"color": colour, "marker": ".", "linewidth": 1, "linestyle": "--"}
        for method, style in styles.items():
            if method in curves:
                ax.plot(*zip(*curves[method].items()), label=method, **style)
        ax.set(xlabel="rank", ylabel="AUC", xticks=list(next(iter(curves.values()))))
        ax.set_title(name, loc="left")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(path, dpi=130)
