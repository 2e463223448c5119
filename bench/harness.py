"""What every benchmark script shares: options, timing, tables and the record of the machine."""

import argparse
import json
import os
import platform
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

import inftucker.ops

Row = dict[str, Any]
LIBRARIES = ("inftucker", "numpy", "scipy", "tensorly", "pykronecker", "smurff", "pyttb", "dask")
SPIN_DOWN = 0.15  # seconds that idle BLAS and OpenMP threads need to stop spinning


def parser(description: str | None, *, data: bool = False) -> argparse.ArgumentParser:
    """An argument parser with --json, and --data if asked for."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    if data:
        made.add_argument("--data", type=Path, metavar="FOLDER", required=True, help="data sets")
    return made


def best_time(call: Callable[[], object], seconds: float = 0.3) -> float:
    """The shortest of at least two calls, repeated for about `seconds`."""
    time.sleep(SPIN_DOWN)
    times: list[float] = []
    stop = time.perf_counter() + seconds
    while len(times) < 2 or time.perf_counter() < stop:
        times.append(timed(call)[1])
    return min(times)


def race(calls: dict[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each contender's best time. They take turns, so a slow spell of the machine hits all."""
    laps = [{name: best_time(call) for name, call in calls.items()} for _ in range(rounds)]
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
        self.content: Row = {"machine": machine()}
        print("; ".join(f"{key}: {value}" for key, value in self.content["machine"].items()))

    def table(self, title: str, rows: list[Row]) -> None:
        if not rows:
            return
        columns = list(dict.fromkeys(key for row in rows for key in row))
        cells = [columns, ["---"] * len(columns)]
        cells += [[_text(row.get(column, "")) for column in columns] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells)]
        print(f"\n{title}\n")
        for line in cells:
            print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths)) + " |")
        sys.stdout.flush()
        self.content[title] = rows
        if self.path:
            self.path.write_text(json.dumps(self.content, indent=1, default=float) + "\n")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
