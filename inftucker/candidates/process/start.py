"""Latent vectors to start a fit from: the principal components of each unfolding."""

from collections.abc import Sequence

import numpy as np

from inftucker.candidates.process.grid.basis import leading_eigenpairs
from inftucker.data.observations import margin
from inftucker.ops import _inner

_FILL_RANKS, _MOST_ROUNDS = (2, 3, 4), 4
_SETTLED = 0.01  # of a fit's sum of squares, by which a round changes it
_NEARLY_EMPTY = 0.3  # of the cells that the usual slice has
_JITTER = 0.01
_LONGEST = 6.0  # row norm; an entity far from all others feels no pull from them


def grid_factors(
    filled: np.ndarray, ranks: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    """Return each mode's factors for a tensor whose gaps are `filled`."""
    factors = []
    for mode, rank in enumerate(ranks):
        gram = _inner.mode_gram(filled, filled, mode)
        gram -= gram.mean(axis=0)
        gram -= gram.mean(axis=1, keepdims=True)
        variances, directions = leading_eigenpairs(gram, min(max(rank, 1), len(gram)))
        components = (directions * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
        factors.append(normalised(components, rank, np.ones(len(gram), bool), rng))
    return factors


def normalised(
    components: np.ndarray, rank: int, has_data: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return `rank` columns with unit mean row norm, jittered so that no two entities coincide."""
    factors = np.zeros((len(components), rank))
    factors[:, : components.shape[1]] = components[:, :rank]
    # An eigenvector's sign is arbitrary: fix it, so that rounding cannot change the fit.
    factors *= np.where(np.cos(np.arange(len(factors))) @ factors < 0, -1, 1)
    norms = np.linalg.norm(factors, axis=1, keepdims=True)
    unit = norms[has_data].mean() if has_data.any() else 0
    factors *= 1 / np.maximum(unit, norms / _LONGEST) if unit > 1e-6 else 0
    return factors + _JITTER * rng.standard_normal(factors.shape)


def fill_gaps(values: np.ndarray, observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the `values`, which are 0 where not `observed`, with their gaps filled at low rank.

    Components of mean-filled data would learn the gaps' pattern.
    """
    if observed.all():
        return values
    filled = values.copy()
    # The rounds below would take long to find the level of a slice that is nearly empty.
    for k in range(values.ndim):
        counts = margin(observed, k)
        for i in np.flatnonzero((counts > 0) & (counts < _NEARLY_EMPTY * counts.mean())):
            own, seen = (np.moveaxis(x, k, 0)[i] for x in (filled, observed))
            own[~seen] = own[seen].mean()
    blocks = [rng.standard_normal((n, min(n, 8))) for n in values.shape]
    gaps, power = (~observed).astype(values.dtype), 0.0
    for rank in _FILL_RANKS:
        for _ in range(_MOST_ROUNDS):
            for mode, block in enumerate(blocks):
                gram = _inner.mode_gram(filled, filled, mode)
                for _ in range(2):  # subspace iteration, continued from the round before
                    block = np.linalg.qr(gram @ block)[0]
                blocks[mode] = block
            core = _inner.product(filled, [block[:, :rank].T for block in blocks])
            _inner.product(core, [block[:, :rank] for block in blocks], filled)
            _inner.multiply(filled, filled, gaps)
            _inner.combine(filled, 1.0, filled, 1.0, values)
            before, power = power, float(np.vdot(core, core))
            if abs(power - before) < _SETTLED * power:
                break
    return filled
