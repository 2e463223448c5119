"""Which cells to measure next: those that most lower the summed variance of all the gaps."""

import math

import numpy as np

from inftucker.data.observations import variables
from inftucker.ensemble.fitted import Fitted
from inftucker.likelihoods import Categorical

_MOST_CELLS = 20_000  # candidates, and gaps whose variance is summed; of more, a sample is taken
_MOST_DRAWS, _LEAST_DRAWS = 400, 24
_LEAST_NOISE = 0.05  # of a predictive variance, which few draws might otherwise use up
_DRAWN_CELLS = 2e7  # in all the draws of the whole tensor


def suggest(fitted: Fitted, n: int, among: np.ndarray | None) -> np.ndarray:
    """Choose `n` cells one by one, each given those before, with covariances from joint draws."""
    rng = np.random.default_rng(fitted.seed)
    targets, count = _gaps(fitted, max(_MOST_CELLS, 4 * n), rng)
    candidates = targets if among is None else np.unique(among, axis=0)
    if n > len(candidates):
        if among is not None:
            raise ValueError(f"n={n}, but there are only {len(candidates):,} cells in among")
        raise ValueError(
            f"n={n}, but there are only {count:,} gaps to choose from: name other cells with among="
        )
    if fitted.findings.symmetric:
        first, second = (candidates[:, k] for k in fitted.findings.shared)
        ascending = candidates.copy()
        ascending[:, fitted.findings.shared] = np.sort([first, second], axis=0).T
        once = candidates[np.unique(ascending, axis=0, return_index=True)[1]]
        candidates = once if len(once) >= n else candidates
    candidates = candidates[rng.permutation(len(candidates))[: max(_MOST_CELLS, 4 * n)]]
    cells = np.vstack([candidates, targets if len(targets) else candidates])
    cells, which = np.unique(cells, axis=0, return_inverse=True)
    deviations, noise = _deviations(fitted, cells, rng)
    own, summed = np.split(which.ravel(), [len(candidates)])
    return candidates[_greedy(deviations[own], noise[own], deviations[summed], n)]


def _gaps(fitted: Fitted, most: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Return up to `most` of the cells that have no value, and how many there are."""
    data, shape = fitted.own_data("suggest"), fitted.shape
    if data.entries is None or math.prod(shape) <= 100 * most:
        gaps = np.argwhere(np.isnan(data.on_grid()))
    elif data.zero_weight:
        gaps = np.unique(data.entries.indices[np.isnan(data.entries.values)], axis=0)
    else:
        listed = data.entries.indices[~np.isnan(data.entries.values)]
        both = np.vstack([listed, rng.integers(shape, size=(2 * most, len(shape)))])
        distinct, first = np.unique(both, axis=0, return_index=True)
        gaps = distinct[first >= len(listed)]
    return gaps[rng.permutation(len(gaps))[:most]], len(gaps)


def _deviations(
    fitted: Fitted, cells: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows whose dot products are the cells' covariances, and each cell's noise variance."""
    size = len(cells) if fitted.is_listed else math.prod(fitted.shape)
    n_draws = int(np.clip(_DRAWN_CELLS / size, _LEAST_DRAWS, _MOST_DRAWS))
    predictive = fitted.predictive(cells)
    if isinstance(fitted.noise, Categorical):  # the lead of the likeliest class over the next
        pair = np.argsort(predictive.mean + fitted.noise.offsets, axis=1)[None, :, -2:]
        latent = fitted.sample_latent(n_draws, cells, rng)[1] + fitted.noise.offsets
        draws = np.tanh(np.diff(np.take_along_axis(latent, pair, axis=2))[..., 0] / 2)
        spread = np.sqrt(1 - draws.mean(axis=0) ** 2)
    else:
        draws, spread = fitted.sample(n_draws, cells, rng, False), predictive.moments()[1]
    unit = np.full(len(cells), spread.max() or 1.0)
    if (k := fitted.units.variables) is not None:
        own = [_unit(values) for values in variables(fitted.own_data("suggest"), k)]
        unit = np.array(own)[cells[:, k]]
    deviations = ((draws - draws.mean(axis=0)) / (unit * math.sqrt(n_draws - 1))).T
    total = np.square(spread / unit)
    noise = np.maximum(total - np.square(deviations).sum(axis=1), _LEAST_NOISE * total)
    return np.ascontiguousarray(deviations, np.float32), noise + 1e-30


def _unit(values: np.ndarray) -> float:
    """A variable's standard deviation. One that does not vary is not worth measuring."""
    largest = np.abs(values).max(initial=0)
    return (largest and largest * float(np.std(values / largest))) or np.inf


def _greedy(candidates: np.ndarray, noise: np.ndarray, targets: np.ndarray, n: int) -> list[int]:
    """Each choice shrinks the draws along that cell's, as a square-root Kalman filter does.

    Few draws would soon be used up, so after two choices for every three draws they start afresh.
    """
    gram, chosen = targets.T @ targets, list[int]()
    while len(chosen) < n:
        rows, metric = candidates.copy(), gram.copy()
        variances = np.einsum("ij,ij->i", rows, rows).astype(float)
        gains = np.einsum("ij,ij->i", rows @ metric, rows).astype(float)
        for _ in range(min(n - len(chosen), rows.shape[1] * 2 // 3)):
            scores = gains / (np.maximum(variances, 0) + noise)
            scores[chosen] = -np.inf
            chosen.append(best := int(scores.argmax()))
            length = np.linalg.norm(rows[best])
            if not length > 0:
                continue
            # The draws shrink along `unit` so as to leave the share `kept` of its variance.
            unit, kept = rows[best] / length, noise[best] / (length**2 + noise[best])
            pulled, lost = metric @ unit, np.float32(1 - math.sqrt(kept))
            along, across = rows @ unit, rows @ pulled
            variances -= (1 - kept) * along**2
            gains += (1 - kept) * along * ((1 - kept) * along * (unit @ pulled) - 2 * across)
            rows -= np.outer(lost * along, unit)
            metric -= lost * np.outer(unit, pulled)
            metric -= lost * np.outer(metric @ unit, unit)
    return chosen
