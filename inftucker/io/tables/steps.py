"""The step of a regular series of times, and the times that it lacks."""

from typing import Any, NamedTuple

import numpy as np

from inftucker.io.tables.dates import DAY

MIN_TIMES = 5
MIN_REGULAR_SHARE = 0.75  # of the steps, for a series to be regular
_TOLERANCE = 0.05  # of a step: clocks drift, and a day may have 23 hours
_SHORTEST_MONTH = 27.5 * DAY
_MONTH = np.timedelta64(1, "M")


class Holes(NamedTuple):
    """The `counts` of the steps that are absent after each of the `starts`, in seconds.

    A series by months has its `step` in those.
    """

    starts: np.ndarray
    counts: np.ndarray
    step: float
    is_monthly: bool

    def times(self) -> np.ndarray:
        """Return every absent time."""
        firsts = np.repeat(np.cumsum(self.counts) - self.counts, self.counts)
        return self._after(np.repeat(self.starts, self.counts), np.arange(len(firsts)) - firsts + 1)

    def ends(self) -> np.ndarray:
        """Return (holes, 2): the first and the last absent time of each, the longest first."""
        ends = [self._after(self.starts, count) for count in (1, self.counts)]
        return np.transpose(ends)[np.argsort(-self.counts, kind="stable")]

    def _after(self, starts: np.ndarray, n_steps: np.ndarray | int) -> np.ndarray:
        if not self.is_monthly:
            return starts + n_steps * self.step
        months = _months(starts)
        later = months + n_steps * int(self.step) * _MONTH
        last_days = _seconds(later + _MONTH) - DAY + starts % DAY
        is_last = _months(starts + DAY) != months
        return np.where(
            is_last, last_days, np.minimum(starts + _seconds(later) - _seconds(months), last_days)
        )


def holes(times: np.ndarray) -> Holes | None:
    """Return the holes among distinct `times`, in seconds; or None if they are not regular."""
    if len(times := np.sort(times)) < MIN_TIMES:
        return None
    is_monthly = bool(np.median(np.diff(times)) > _SHORTEST_MONTH) and not _are_even(times)
    steps = np.diff(_months(times).astype(float) if is_monthly else times)
    step = float(np.quantile(steps, 0.5, method="lower"))
    if not step or np.mean(np.abs(steps / step - 1) <= _TOLERANCE) < MIN_REGULAR_SHARE:
        return None
    counts = np.round(steps / step).astype(np.int64) - 1
    return Holes(times[:-1][counts > 0], counts[counts > 0], step, is_monthly)


def described(found: Holes, most: int = 3) -> str:
    """Return the longest holes, such as "2023-06-14 10:00 to 2023-06-14 21:00"."""
    ends = np.round(found.ends()[:most]).astype("M8[s]")
    unit: Any = (
        "D"
        if not (found.starts % DAY).any() and (found.is_monthly or found.step >= DAY)
        else "m"
        if found.step >= 60
        else "s"
    )
    spans = [
        " to ".join(dict.fromkeys(pair)).replace("T", " ")
        for pair in np.datetime_as_string(ends, unit).tolist()
    ]
    rest = len(found.counts) - len(spans)
    return ", ".join(spans) + f" and {rest:,} shorter run{'s' * (rest > 1)}" * bool(rest)


def are_off_step(times: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """Return which `times` lie between the steps of the `regular` ones."""
    if (found := holes(regular)) is None or found.is_monthly:
        return np.zeros(len(times), bool)
    regular = np.sort(regular)
    before = regular[np.maximum(np.searchsorted(regular, times, "right") - 1, 0)]
    return np.abs((times - before + found.step / 2) % found.step - found.step / 2) > 1e-3


def _are_even(times: np.ndarray) -> bool:
    """Whether the steps are a fixed number of days, such as 28, and not calendar months."""
    steps = np.diff(times)
    return bool(not (steps % steps.min()).any() and not 365 <= steps.min() / DAY <= 366)


def _months(seconds: np.ndarray) -> np.ndarray:
    return np.floor(seconds).astype("M8[s]").astype("M8[M]")


def _seconds(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[s]").astype(float)
