"""Sorting a tensor's gaps into layers of one shape each, to be copied one by one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inftucker.detect.findings import Findings

MIN_LAYER_SHARE = 0.05  # of the gaps
NEARLY_EMPTY = 0.85  # the share of a slice that is missing, in a tensor that is mostly known
MIN_EXPLAINED = 0.1  # of the variance of a fibre's being empty, by the entities that it belongs to


def absent_cells(missing: np.ndarray, findings: Findings) -> np.ndarray:
    """Return the gaps that may stand for cells which do not exist, as land does in a sea field.

    They were never measured, at any time or in any sample, and they did not fall at random. Their
    copies show how a model copes with their shape, but cannot vouch for the fills.
    """
    absent, modes = np.zeros_like(missing), range(missing.ndim)
    gaps = missing.copy()
    # A time at which nothing was measured is an outage, and a site with a place exists, as does
    # a sample in another block.
    for k in {*findings.axes, *findings.linked, *findings.placed}:
        gaps &= ~_empty(missing, [j for j in modes if j != k])
    for k in modes:  # and a slice that has a few values is like the others
        slices = [j for j in modes if j != k]
        gaps &= ~_nearly_empty(missing, slices) | _empty(missing, slices)
    lines: dict[int, tuple[int, ...]] = {
        k: (k,) for k in (int(np.argmax(missing.shape)), *findings.axes)
    }
    lines |= dict.fromkeys(findings.long_modes, findings.long_modes)
    for line in sorted(
        set(lines.values()), key=lambda own: (-math.prod(missing.shape[k] for k in own), own)
    ):
        empty = _empty(missing, line)
        if empty.any():
            empty &= (gaps & ~absent).any(axis=line, keepdims=True)
        if empty.any() and _is_systematic(empty):
            absent |= empty & gaps
    return absent


def _is_systematic(empty: np.ndarray) -> bool:
    """Whether the empty fibres gather on some entities, beyond what chance gives."""
    share, explained, chance, modes = empty.mean(), 0.0, 0.0, range(empty.ndim)
    for k in (k for k in modes if empty.shape[k] > 1):
        each = empty.size / empty.shape[k]
        if each == 1:  # they are entities with no data
            return True
        shares = empty.mean(axis=tuple(j for j in modes if j != k))
        explained += (shares.var(ddof=1) / (share * (1 - share)) - 1 / each) / (1 - 1 / each)
        chance += 2 / (len(shares) - 1) / (each - 1) ** 2
    return explained > MIN_EXPLAINED + 2 * math.sqrt(chance)


class Layer(NamedTuple):
    """Its `gaps`, and the `whole` fibres or slices that they lie in, which are what is copied."""

    gaps: np.ndarray
    whole: np.ndarray


def split(missing: np.ndarray, gaps: np.ndarray, scaled: int | None = None) -> list[Layer]:
    """Sort the `gaps`, which are some of the `missing` cells, into layers.

    Each mode's empty slices are a layer, then its empty fibres, if they are a fair share of the
    gaps and more than chance gives. The rest are the last. A nearly empty slice counts as empty,
    unless its mode is the `scaled` one: a copy would then only show a unit that is badly guessed.
    """
    modes = sorted(range(missing.ndim), key=lambda k: -missing.shape[k])
    slices = [tuple(j for j in modes if j != k) for k in modes[::-1]]
    least, rest, layers = MIN_LAYER_SHARE * np.count_nonzero(gaps), gaps, []
    for along in slices + [(k,) for k in modes if len(modes) > 2]:
        is_loose = along in slices and (scaled is None or scaled in along)
        if (empty := (_nearly_empty if is_loose else _empty)(missing, along)).any():
            own, length = rest & empty, math.prod(missing.shape[k] for k in along)
            by_chance = rest.mean() ** length * rest.size
            if np.count_nonzero(own) >= max(least, 2 * by_chance, 1):
                layers.append(Layer(own, missing & own.any(axis=along, keepdims=True)))
                rest = rest & ~own
    is_worth = np.count_nonzero(rest) >= max(least, 1) or not layers
    return [*layers, Layer(rest, rest)] if is_worth else layers


def _nearly_empty(missing: np.ndarray, along: Sequence[int]) -> np.ndarray:
    """Of slices. A matrix's are fibres too, and count only if they are empty."""
    if missing.ndim < 3 or np.count_nonzero(missing) > missing.size / 2:
        return _empty(missing, along)
    counts = np.count_nonzero(missing, axis=tuple(along), keepdims=True)
    return np.asarray(counts > NEARLY_EMPTY * math.prod(missing.shape[k] for k in along))


def _empty(missing: np.ndarray, along: Sequence[int]) -> np.ndarray:
    return np.asarray(missing.all(axis=tuple(along), keepdims=True))
