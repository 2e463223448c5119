"""Parsing the command line, running a command, and reporting its failure in one line."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from tqdm import tqdm

import inftucker
from inftucker.cli import (
    aggregate,
    complete,
    components,
    demo,
    evaluate,
    inputs,
    options,
    predict,
    suggest,
    top,
)
from inftucker.io.files import progress

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv` (default: the process's arguments), and return its exit status."""
    arguments = _parser().parse_args(argv)
    shown = progress.IS_SHOWN.set(options.shows_progress(arguments))
    try:
        with warnings.catch_warnings():
            _show_warnings_once_in_one_line()
            arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _report("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout again on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        if os.environ.get("INFTUCKER_TRACEBACK"):
            raise
        _report(f"error: {_cause(error)}")
        return _FAILED
    finally:
        progress.IS_SHOWN.reset(shown)
    return 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(
            r"(?i)-(\.?\d|inf(inity)?$|nan$)"
        )  # -1e30 is no flag either

    def error(self, message: str) -> NoReturn:
        _report(f"error: {message} (see {self.prog} --help)")
        sys.exit(_MISUSED)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="inftucker",
        description="Fill the gaps of a tensor, with error bars, by Infinite Tucker Decomposition.",
        epilog=f"{inputs.SAMPLE}\n\nexample:\n  inftucker complete river.csv -o filled.csv",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {inftucker.__version__}")
    commands = parser.add_subparsers(title="commands", required=True)
    for module in (demo, complete, aggregate, components, evaluate, predict, suggest, top):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.SUMMARY,
            description=module.DESCRIPTION,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, misuse=command.error)
    return parser


def _show_warnings_once_in_one_line() -> None:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _report(f"warning: {message}")

    warnings.showwarning = show


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return str(error) or "out of memory"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error} (set INFTUCKER_TRACEBACK=1 to see where)"


def _report(message: str) -> None:
    line = "".join(char if char.isprintable() else " " for char in message)
    tqdm.write(f"inftucker: {line}", file=sys.stderr)
