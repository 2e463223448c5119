"""From the user's units to the model's, and back: a warp, a centre and unit, and bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inftucker.data.kinds import Kinds
from inftucker.data.observations import Observations, along, variables
from inftucker.detect.survey import Slices
from inftucker.likelihoods.censored_moments import censored_moments

POWERS = {None: 1.0, "sqrt": 0.5, "log": 0.0}
ROWS = ("power", "knee", "centre", "unit", "low", "high", "least", "most")
_PRIOR_CELLS = 2.0  # that the other slices lend to one slice's centre and unit
_LARGEST_EXPONENT = 700.0
_SAFE_SIZE = 1e100
_UNDER_LIMIT = 0.1  # of a detection limit, down to which a logarithm stays one


@dataclass(frozen=True)
class Scale:
    """z = (g(y) − centre)/unit, with g(y) = sinh(power · asinh(y/knee))/power.

    g is odd and linear near 0. Beyond the knee it is a square root for the power ½, and a logarithm
    for 0. Answers are clipped to [low, high]. `least` and `most` are the extremes of the data.
    Each array has a value per entity of `mode`, or one value if that is None.
    """

    mode: int | None
    power: np.ndarray
    knee: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def identity(cls) -> "Scale":
        return cls(None, *np.array([[1, 1, 0, 1, -np.inf, np.inf, -np.inf, np.inf]]).T)

    @classmethod
    def of(
        cls,
        data: Observations,
        mode: int | None,
        warps: Sequence[str | None],
        bounds: Sequence[tuple[float | None, float | None]],
        is_robust: bool = False,
    ) -> "Scale":
        """Fit to `data`. `warps` and `bounds` have an item per variable: one, or one a slice."""
        low = np.array([-np.inf if low is None else low for low, _ in bounds])
        high = np.array([np.inf if high is None else high for _, high in bounds])
        if mode is None and warps[0] is None:
            return replace(cls.identity(), knee=np.array([_safe_unit(data)]), low=low, high=high)
        by = mode if len(warps) > 1 else None
        groups = variables(data, by)
        knee = np.array([_knee(values, warp) for values, warp in zip(groups, warps)])
        if data.censored is not None:  # a logarithm must also reach the values under the limits
            limits = variables(data.without(np.flatnonzero(data.censored >= 0)), by)
            for k, (own, warp) in enumerate(zip(limits, warps)):
                if warp == "log" and len(own) and groups[k].min() > 0:
                    knee[k] = min(knee[k], _UNDER_LIMIT * np.median(own))
        least = np.array([values.min() if len(values) else -np.inf for values in groups])
        most = np.array([values.max() if len(values) else np.inf for values in groups])
        if len(warps) > 1:  # a variable with no data is taken to be as large as the typical one
            is_known = np.isfinite(least)
            knee[~is_known] = np.median(knee[is_known])
        rows = [POWERS[warp] for warp in warps], knee, 0.0, 1.0, low, high, least, most
        count = 1 if mode is None else data.shape[mode]
        scale = cls(mode, *(np.array(np.broadcast_to(row, count), float) for row in rows))
        return scale if mode is None else scale._centred(data, len(warps) == 1, None, is_robust)

    def for_new(self, data: Observations, are_alike: bool) -> "Scale":
        """Return the scale of the new slices in `data`; `are_alike` if they share a warp."""
        assert self.mode is not None
        count = data.shape[self.mode]
        if are_alike:
            return self.repeated(self.mode, count)._centred(data, True, self)
        groups, new = variables(data, self.mode), Scale.identity().repeated(self.mode, count)
        knee = [_knee(v, None) if len(v) else np.median(self.knee) for v in groups]
        is_signed = [len(v) and v.min() < 0 for v in groups] | np.array(self.low.min() < 0)
        new = replace(new, knee=np.array(knee), low=np.where(is_signed, -np.inf, 0.0))
        return new._centred(data, False, self)

    def without_peeking(self, data: Observations, are_alike: bool, is_robust: bool) -> "Scale":
        """Return the further shift and stretch that a fit to `data` alone would have made.

        `data` are in the model's units, and lack some of the cells that this scale was fitted to.
        """
        if self.mode is None:
            return Scale.identity()
        plain = Scale.identity().repeated(self.mode, len(self.unit))
        own = replace(plain, centre=self.centre, unit=self.unit)
        warped = data.with_values(own.at(data.cells[1], len(data.shape)).backward(data.cells[0]))
        found = plain._centred(warped, are_alike, None, is_robust)
        centre, unit = (found.centre - self.centre) / self.unit, found.unit / self.unit
        return replace(plain, centre=centre, unit=unit)

    def repeated(self, mode: int, count: int) -> "Scale":
        """Return `count` entities of `mode`, each with the scale of this one's first."""
        return Scale(mode, *(np.full(count, getattr(self, name)[0], float) for name in ROWS))

    def _centred(
        self, data: Observations, are_alike: bool, peers: "Scale | None", is_robust: bool = False
    ) -> "Scale":
        """Take each slice's centre and unit from `data`; one of few cells leans on its `peers`."""
        assert self.mode is not None
        warped = self._picked(data.entities(self.mode)).warp(data.cells[0])
        counts, centre, spread = Slices.of(data, warped, self.mode, is_robust)
        if data.censored is not None:  # the limits by themselves hardly vary
            known = ~np.isnan(warped)
            groups = np.broadcast_to(data.entities(self.mode), warped.shape)[known]
            centre, spread = censored_moments(
                warped[known], data.censored[known], groups, (centre, spread)
            )
        varies = spread > 0
        centres = centre[counts > 0] if peers is None else peers.centre
        units = spread[varies] if peers is None else peers.unit
        usual = float(np.median(units)) if len(units) else 0.1
        freedom = np.where(varies, counts - 1, 0)
        trust = freedom / (freedom + (_PRIOR_CELLS if are_alike else 0.1))
        unit = usual ** (1 - trust) * np.where(varies, spread, 1) ** trust
        # Many equal values are a constant, which a tiny unit keeps so.
        unit = np.where(~varies & (counts > 3), 1e-6 * usual, unit)
        centre = np.where(counts > 0, centre, np.median(centres))
        unit = np.where(counts > 0, unit, np.hypot(usual, np.std(centres)))
        return replace(self, centre=centre, unit=unit)

    def _picked(self, entities: np.ndarray) -> "Scale":
        rows = (getattr(self, name) for name in ROWS)
        return Scale(None, *(r[:1] if (r == r[0]).all() else r[entities] for r in rows))

    def at(self, cells: np.ndarray | None, order: int) -> "Scale":
        """Return arrays that broadcast against (n, K) `cells`, or a tensor of `order` modes."""
        if self.mode is None:
            return self
        if cells is not None:
            return self._picked(cells[:, self.mode])
        return self._picked(along(np.arange(len(self.unit)), self.mode, order))

    @property
    def is_warped(self) -> bool:
        return bool((self.power != 1).any())

    def warp(self, values: np.ndarray) -> np.ndarray:
        """Return g(values)."""
        x = values / self.knee
        if not self.is_warped:
            return x
        # sinh(asinh(x)/2) in closed form
        return self._by_power(
            x, lambda: x / np.sqrt((1 + np.hypot(1, x)) / 2), lambda: np.arcsinh(x)
        )

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return `values` in the model's units."""
        return (self.warp(values) - self.centre) / self.unit

    def backward(self, values: np.ndarray) -> np.ndarray:
        """Undo `forward`, with no regard to the bounds."""
        g = self.centre + self.unit * values
        if not self.is_warped:
            return self.knee * g
        with np.errstate(over="ignore"):
            return self.knee * self._by_power(
                g,
                lambda: g * np.sqrt(1 + g * g / 4),
                lambda: np.sinh(np.clip(g, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)),
            )

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds in the model's units."""
        low, high = (
            np.where(np.isfinite(end), self.forward(np.nan_to_num(end, posinf=0, neginf=0)), end)
            for end in (self.low, self.high)
        )
        return low, high

    def bounded(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high)

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """Return log dz/dy at `values` y."""
        x = np.arcsinh(values / self.knee)
        bend = np.logaddexp(self.power * x, -self.power * x) - np.logaddexp(x, -x)
        return bend - np.log(self.knee) - np.log(self.unit)

    def apply(self, data: Observations) -> Observations:
        """Return `data` in the model's units."""
        if self.mode is None and not self.is_warped and self.knee[0] == 1:
            return data
        values, indices = data.cells
        here = self.at(indices, len(data.shape))
        moved = data.with_values(here.forward(values))
        if data.variances is None:
            return moved
        slopes = np.exp(here.log_slope(np.nan_to_num(values)))
        return replace(moved, variances=data.variances * slopes * slopes)

    def apply_to_levels(self, kinds: Kinds) -> Kinds:
        """Return `kinds` with their levels in the model's units."""
        return kinds.in_units(lambda levels, variables: self._picked(variables).forward(levels))

    def _by_power(
        self, plain: np.ndarray, root: Callable[[], np.ndarray], log: Callable[[], np.ndarray]
    ) -> np.ndarray:
        for power, formula in ((0.5, root), (0.0, log)):
            if (self.power == power).all():
                return formula()
            if (self.power == power).any():
                plain = np.where(self.power == power, formula(), plain)
        return plain


def _safe_unit(data: Observations) -> float:
    """1, unless entries are of a size at which the variance of repeats would be out of range."""
    if data.entries is None or data.is_remote:
        return 1.0
    size = float(np.nanmax(np.abs(data.entries.values), initial=0)) or 1.0
    return 1.0 if 1 / _SAFE_SIZE < size < _SAFE_SIZE else size


def _knee(values: np.ndarray, warp: str | None) -> float:
    """Where g bends. With no warp, it is the size that keeps the values' squares in range."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 1.0
    if warp is None:
        return float(sizes.max())
    # A logarithm stays one down to the least values, unless zeros or negative ones lie beyond.
    return float(np.quantile(sizes, 0.01 if warp == "log" and values.min() > 0 else 0.25))
