"""Draw the guide's picture: the bundled IL-2 data, completed from half of their values."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from inftucker import InfTucker, plot
from inftucker.data.example import load_il2

HIDDEN = 0.5
SLICE = {"times": "1", "cells": "Treg"}
COLOURS = {"Treg": "#d95f02", "Thelper": "#31688e", "CD8+": "#35b779", "NK": "#440154"}
STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.edgecolor": "0.6",
    "xtick.color": "0.3",
    "ytick.color": "0.3",
}


def main() -> None:
    """Fit, draw and save."""
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "docs" / "il2.png"
    parser.add_argument("-o", "--output", type=Path, default=default, help="default: docs/il2.png")
    output = parser.parse_args().output

    il2 = load_il2()
    hidden = (np.random.default_rng(0).random(il2.data.shape) < HIDDEN) & ~np.isnan(il2.data)
    model = InfTucker(random_state=0).fit(il2, mask=~hidden)

    plt.switch_backend("agg")
    plt.rcParams.update(STYLE)
    figure = plt.figure(figsize=(12, 7.6), layout="constrained")
    top, bottom = figure.subfigures(2, hspace=0.04, height_ratios=[1.15, 1])
    top.suptitle(
        f"Responses to IL-2 variants (13 × 4 × 12 × 8), with {HIDDEN:.0%} of the values hidden",
        fontsize=13,
        fontweight="bold",
    )
    plot.completion(model, SLICE, ax=top.subplots(1, 3))
    left, middle, right = bottom.subplots(1, 3, width_ratios=[1.15, 1, 1])
    plot.similarity(model, "ligands", cluster=True, ax=middle)
    middle.set(title="learned similarity of ligands", xlabel="ligands", ylabel="", xticks=[])
    plot.calibration(model, np.argwhere(hidden), il2.data[hidden], ax=right)
    right.set_title("error bars on the hidden values")
    kinds = [COLOURS[name.split()[0]] for name in il2.labels[3]]
    plot.factors(model, "cells", color=kinds, ax=left)
    left.set_title("cell types in their latent space")
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(output, dpi=110)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
