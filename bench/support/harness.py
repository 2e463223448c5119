"""What every benchmark script shares: options, timing, tables and the record of the machine."""

import argparse
import json
import multiprocessing
import operator
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

import inftucker

Row = dict[str, Any]
LIBRARIES = ("inftucker", "numpy", "scipy", "tensorly", "pykronecker", "smurff", "pyttb", "dask")
LIBRARIES += ("pykeen", "implicit", "pykrige", "statsforecast")
SPIN_DOWN = 0.15  # seconds that idle BLAS and OpenMP threads need to stop spinning
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def parser(
    description: str | None, *, data: bool = False, parts: Sequence[str] = ()
) -> argparse.ArgumentParser:
    """An argument parser with --json; with --data if asked for; with --only if given `parts`."""
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    made.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    if data:
        made.add_argument(
            "--data",
            type=Path,
            metavar="FOLDER",
            required=True,
            help="the data sets, laid out as in docs/datasets.md",
        )
    if parts:
        made.add_argument(
            "--only",
            nargs="+",
            choices=list(parts),
            default=list(parts),
            metavar="NAME",
            help=f"run some of: {', '.join(parts)}",
        )
    return made


def at_least_one(text: str) -> int:
    """An option's value as a positive whole number."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def say(text: str) -> None:
    """Show progress, apart from the tables."""
    print(f"[{time.strftime('%H:%M:%S')}] {text}", file=sys.stderr, flush=True)


def bar(value: float, relation: str, limit: float) -> str:
    """A target, and whether `value` meets it."""
    return f"{relation} {limit:.4g}: {_verdict(_RELATIONS[relation](value, limit))}"


def bar_within(value: float, low: float, high: float) -> str:
    """A target range, and whether `value` meets it."""
    return f"{low:g} to {high:g}: {_verdict(low <= value <= high)}"


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def shape_name(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


def default_threads() -> int:
    """The threads that every contender may use."""
    return inftucker.ops.build_info()["n_threads"]


def thread_counts(most: int) -> list[int]:
    """The powers of two below `most`, and `most`."""
    return sorted({most, *(2**power for power in range(most.bit_length()))})


@contextmanager
def cut_short() -> Iterator[None]:
    """Silence the warning of fits whose `max_iter` is low on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inftucker.ConvergenceWarning)
        yield


def best_time(call: Callable[[], object], seconds: float = 0.3) -> float:
    """The shortest of at least two calls, repeated for about `seconds`."""
    time.sleep(SPIN_DOWN)
    times: list[float] = []
    stop = time.perf_counter() + seconds
    while len(times) < 2 or time.perf_counter() < stop:
        times.append(timed(call)[1])
    return min(times)


def race(
    calls: dict[str, Callable[[], object]], rounds: int = 3, seconds: float = 0.3
) -> dict[str, float]:
    """Each contender's best time. They take turns, so a slow spell of the machine hits all."""
    laps = [{name: best_time(call, seconds) for name, call in calls.items()} for _ in range(rounds)]
    return {name: min(lap[name] for lap in laps) for name in calls}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this is not inherited from the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_subprocess(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call in a new process, where `peak_memory` starts afresh."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> Row:
    """The CPU and the library versions."""
    cpu_file = Path("/proc/cpuinfo")
    lines = cpu_file.read_text().splitlines() if cpu_file.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    installed = {d.name.lower(): d.version for d in metadata.distributions()}
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    return {
        "cpu": names[0] if names else platform.processor(),
        "cpus": os.cpu_count(),
        **inftucker.ops.build_info(),
        "blas_kernel": ", ".join(sorted(kernels)),
        "python": platform.python_version(),
        **{name: installed[name] for name in LIBRARIES if name in installed},
    }


class Report:
    """Prints Markdown tables as they come, and keeps them in a JSON file if given one."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.content: Row = {"machine": machine(), "command": sys.argv[1:], "notes": []}
        self._save()
        print("; ".join(f"{key}: {value}" for key, value in self.content["machine"].items()))

    def note(self, text: str) -> None:
        """Print a paragraph."""
        print(f"\n{text}", flush=True)
        self.content["notes"].append(text)
        self._save()

    def table(self, title: str, rows: list[Row], key: str | None = None) -> None:
        """Print the rows, and keep them under `key`, or else under their title."""
        if not rows:
            return
        columns = list(dict.fromkeys(column for row in rows for column in row))
        cells = [columns, ["---"] * len(columns)]
        cells += [[_text(row.get(column, "")) for column in columns] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells)]
        print(f"\n{title}\n")
        for line in cells:
            print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths)) + " |")
        sys.stdout.flush()
        self.content[key or title] = rows
        self._save()

    def _save(self) -> None:
        if self.path:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_text(json.dumps(self.content, indent=1, default=float) + "\n")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
