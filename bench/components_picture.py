"""Draw the manual's picture of amino's components, from claus.mat."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import xarray as xr

from inftucker import InfTucker, plot

HIDDEN = 0.98


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="claus.mat: see docs/datasets.md")
    default = Path(__file__).resolve().parents[1] / "docs" / "components.png"
    parser.add_argument("-o", "--output", type=Path, default=default)
    arguments = parser.parse_args()

    file = scipy.io.loadmat(arguments.file, squeeze_me=True)
    modes = {"sample": list("ABCDE"), "emission": file["EmAx"], "excitation": file["ExAx"]}
    amino = xr.DataArray(file["X"], modes)
    amino = amino.where(np.random.default_rng(0).random(amino.shape) >= HIDDEN)
    plt.switch_backend("agg")
    plot.components(InfTucker(random_state=0).fit(amino).components())
    plt.savefig(arguments.output, dpi=90)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
