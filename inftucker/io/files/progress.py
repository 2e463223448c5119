"""A progress bar for reading and writing."""

from tqdm import tqdm

DELAY = 1.0  # seconds, so that quick work shows none


def progress(total: int | None, task: str, unit: str, verbose: bool) -> tqdm:
    """Return a bar on standard error, which draws only if `verbose`."""
    return tqdm(
        total=total,
        desc=task,
        unit=unit,
        unit_scale=True,
        delay=DELAY,
        leave=False,
        disable=not verbose,
    )
