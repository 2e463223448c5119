"""The flags that commands share: how to read the input, and which model to fit."""

import argparse
import sys
from pathlib import Path
from typing import Any

from inftucker.data.files import read_tensor
from inftucker.data.tensor_data import TensorData
from inftucker.model import InfTucker

_READER_OPTIONS = ("variable", "modes", "value", "unlisted", "shape", "encoding", "decimal")
_MODEL_OPTIONS = (
    "rank",
    "likelihood",
    "process",
    "kernel",
    "inference",
    "max_iter",
    "n_threads",
    "random_state",
)


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Add INPUT and the options of `read_tensor`."""
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a .npy, .npz or .mat array with NaN for gaps, a FROSTT .tns file, or a .csv or .tsv "
        "table with a header, a column per mode and a column of values",
    )
    add = parser.add_argument_group("reading INPUT").add_argument
    add("--variable", metavar="NAME", help="the array of a .npz or .mat file that holds several")
    add(
        "--modes",
        nargs="+",
        metavar="COLUMN",
        help="a table's mode columns (default: all but the values)",
    )
    add("--value", metavar="COLUMN", help="a table's values (default: 'value', else the last)")
    add(
        "--unlisted",
        choices=["missing", "zero"],
        help="what the cells are that a list leaves out (default for tables: missing)",
    )
    add(
        "--shape",
        type=lengths,
        metavar="N,N,...",
        help="the shape of a .tns tensor (default: its largest indices)",
    )
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="a table's decimal mark, . or , (default: detected)",
    )


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Add the main options of `InfTucker`. Those left out keep the estimator's defaults."""
    add = parser.add_argument_group("model").add_argument
    add(
        "--rank",
        type=_rank,
        metavar="N[,N,...]",
        help="length of the latent vectors, for all modes or for each (default: 6)",
    )
    add(
        "--likelihood",
        choices=["gaussian", "student_t", "probit", "ordinal", "poisson"],
        help="for real values (the default), real values with outliers, 0/1, ratings or counts",
    )
    add("--process", choices=["gaussian", "t"], help="the latent process (default: gaussian)")
    add(
        "--kernel",
        metavar="NAME",
        help="rbf, exponential, matern32, matern52 or linear, or a sum such as matern52+linear "
        "(default: auto)",
    )
    add(
        "--inference",
        choices=["auto", "variational", "map", "em"],
        help="how the latent vectors are learned (default: auto)",
    )
    add("--max-iter", type=int, metavar="N", help="the most steps of a fit")
    add_run_flags(parser)


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags for threads, the seed and progress."""
    add = parser.add_argument_group("running").add_argument
    add("--threads", type=int, dest="n_threads", metavar="N", help="(default: every available CPU)")
    add("--seed", type=_seed, dest="random_state", default=0, metavar="N", help="(default: 0)")
    add("-q", "--quiet", action="store_true", help="show no progress")


def read_input(arguments: argparse.Namespace) -> TensorData:
    """Read INPUT as the flags say."""
    return read_tensor(arguments.input, **_given(arguments, _READER_OPTIONS))


def make_model(arguments: argparse.Namespace) -> InfTucker:
    """The estimator that the flags describe."""
    return InfTucker(verbose=shows_progress(arguments), **_given(arguments, _MODEL_OPTIONS))


def shows_progress(arguments: argparse.Namespace) -> bool:
    """Whether to draw progress bars, which only a terminal can redraw."""
    return not arguments.quiet and sys.stderr.isatty()


def describe(tensor: TensorData) -> str:
    """The modes and their lengths, such as "site (3) x day (7)"."""
    modes = [mode if mode.isprintable() else repr(mode) for mode in tensor.modes]
    return " x ".join(f"{mode} ({n:,})" for mode, n in zip(modes, tensor.data.shape))


def show(text: str) -> None:
    """Print `text`, escaping what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def lengths(text: str) -> tuple[int, ...]:
    """Parse "4,5,6" or "4x5x6"."""
    words = [word.strip() for word in text.replace("x", ",").split(",")]
    if not all(word.isdecimal() and int(word) > 0 for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers above 0, as in 4,5,6")
    return tuple(map(int, words))


def _rank(text: str) -> int | tuple[int, ...]:
    ranks = lengths(text)
    return ranks[0] if len(ranks) == 1 else ranks


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    settings = {name: getattr(arguments, name, None) for name in names}
    return {name: setting for name, setting in settings.items() if setting is not None}
