"""The flags that commands share: which model to fit, and how to run."""

import argparse
import sys
from typing import Any

from inftucker.io.labels.labelled import Labelled
from inftucker.model import InfTucker

_MODEL_OPTIONS = (
    "rank",
    "likelihood",
    "process",
    "kernel",
    "inference",
    "engine",
    "max_iter",
    "tol",
    "scale",
    "warp",
    "bounds",
    "validation",
    "ordered",
    "shared",
    "symmetric",
)
_LIKELIHOODS = (
    "gaussian",
    "student_t",
    "probit",
    "ordinal",
    "poisson",
    "categorical",
    "null_category",
)


def add_model_flags(parser: argparse.ArgumentParser, rank: bool = True) -> None:
    """Add the main options of `InfTucker`. Those left out keep the estimator's defaults."""
    add = parser.add_argument_group("model").add_argument
    if rank:
        add(
            "--rank",
            type=_rank,
            metavar="N[,N,...]",
            help="length of the latent vectors, for all modes or for each (default: 6)",
        )
    add(
        "--likelihood",
        choices=_LIKELIHOODS,
        metavar="NAME",
        help="gaussian (the default), student_t for outliers, probit for 0/1, ordinal for ratings, "
        "poisson for counts, categorical for classes, or null_category for 0/1 with few labels",
    )
    add("--scale", metavar="MODE", help="the mode of variables with their own units, or none")
    add("--warp", choices=["auto", "sqrt", "log", "none"], help="for skewed data (default: auto)")
    add(
        "--bounds",
        nargs="+",
        metavar="END",
        help="the least and the greatest possible value, as in 0 100 or 0 none; or none",
    )
    add(
        "--ordered",
        nargs="+",
        metavar="MODE",
        help="modes that run in order, as time does; or none",
    )
    add("--shared", nargs=2, metavar="MODE", help="two modes with one set of entities: from to")
    add(
        "--symmetric",
        action="store_const",
        const=True,
        help="with --shared: cells (i, j) and (j, i) are one",
    )
    add(
        "--validation",
        type=_share,
        metavar="SHARE",
        help="of the cells, set aside to check the fit; 0 for none (default: auto)",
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
    add("--engine", choices=["auto", "grid", "entries", "stationary"], help="(default: auto)")
    add("--max-iter", type=int, metavar="N", help="the most steps of a fit")
    add("--tol", type=float, metavar="NATS", help="the gain per cell that counts as converged")
    add_run_flags(parser)


def add_run_flags(parser: argparse.ArgumentParser, seed: bool = True) -> None:
    """Add the flags for threads, the seed and progress."""
    add = parser.add_argument_group("running").add_argument
    add("--threads", type=int, dest="n_threads", metavar="N", help="(default: every available CPU)")
    if seed:
        add("--seed", type=_seed, dest="random_state", default=0, metavar="N", help="(default: 0)")
    add("-q", "--quiet", action="store_true", help="show no progress")


def make_model(arguments: argparse.Namespace, tensor: Labelled | None) -> InfTucker:
    """The estimator that the flags describe. Without a `tensor`, modes stay as they were typed."""
    settings = given(arguments, (*_MODEL_OPTIONS, "n_threads", "random_state"))
    for name in settings.keys() & {"scale", "warp", "bounds", "ordered", "shared"}:
        words = settings[name] if isinstance(settings[name], list) else [settings[name]]
        if words in (["auto"], ["none"]) and not (tensor and words[0] in tensor.labels.mode_names):
            settings[name] = "auto" if words == ["auto"] else None
        elif name == "bounds":
            settings[name] = _bounds(words)
        elif name != "warp":
            modes = [int(word) if word.isdecimal() else word for word in words]
            modes = [mode_number(f"--{name}", word, tensor) for word in words] if tensor else modes
            settings[name] = modes[0] if name == "scale" else tuple(modes)
    return InfTucker(verbose=shows_progress(arguments) or "never", **settings)


def first_model_flag(arguments: argparse.Namespace) -> str | None:
    """One of the flags for a fit that were given."""
    names = given(arguments, (*_MODEL_OPTIONS, "features", "sigma", "na", "kinds", "add_rows"))
    return next((f"--{name.replace('_', '-')}" for name in names), None)


def mode_number(flag: str, word: str, tensor: Labelled) -> int:
    """The mode that `word` gives by name, or counted from 0."""
    if word in tensor.labels.mode_names:
        return tensor.labels.mode_names.index(word)
    if word.isdecimal() and int(word) < len(tensor.labels.mode_names):
        return int(word)
    raise ValueError(
        f"{flag} {word} is not a mode of {describe(tensor)}: "
        f"give its name, or 0 to {len(tensor.labels.mode_names) - 1}"
    )


def shows_progress(arguments: argparse.Namespace) -> bool:
    """Whether to draw progress bars, which only a terminal can redraw."""
    return not arguments.quiet and sys.stderr.isatty()


def describe(tensor: Labelled) -> str:
    """The modes and their lengths, such as "site (3) x day (7)"."""
    modes = map(printable, tensor.labels.mode_names)
    return " x ".join(f"{mode} ({n:,})" for mode, n in zip(modes, tensor.data.shape))


def printable(text: str) -> str:
    """Text from a file, with any control characters escaped."""
    return text if text.isprintable() else repr(text)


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


def _share(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share, such as 0.1") from None


def _bounds(words: list[str]) -> tuple[float | None, ...]:
    ends = [end.strip().lower() for end in ",".join(words).split(",")]
    try:
        low, high = (None if end in ("", "none", "inf", "-inf") else float(end) for end in ends)
    except ValueError:
        raise ValueError(f"--bounds takes two ends, as in 0 100 or 0 none, not {words}") from None
    return low, high


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The flags among `names` that were given."""
    settings = {name: getattr(arguments, name, None) for name in names}
    return {name: setting for name, setting in settings.items() if setting is not None}
