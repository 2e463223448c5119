"""Principal components of a completed tensor, for a mode that has no latent vectors."""

import numpy as np

from inftucker.candidates.process.grid.basis import leading_eigenpairs


class Components:
    """`scores` has `rank` columns, and rows of mean length 1, as learned latent vectors start."""

    def __init__(self, tensor: np.ndarray, mode: int, rank: int) -> None:
        self._mode = mode
        slices = self._unfolded(tensor)
        self._centre = slices.mean(axis=0)
        slices = slices - self._centre
        count = min(rank, *slices.shape)
        self._loadings = np.zeros((slices.shape[1], rank))
        if count:
            is_wide = len(slices) < slices.shape[1]
            gram = slices @ slices.T if is_wide else slices.T @ slices
            directions = leading_eigenpairs(gram, count)[1][:, ::-1]
            if is_wide:
                directions = slices.T @ directions
                directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-6)
            self._loadings[:, :count] = directions * np.where(directions.sum(axis=0) < 0, -1, 1)
        self._loadings /= np.linalg.norm(slices @ self._loadings, axis=1).mean() or 1
        self.scores = slices @ self._loadings

    def _unfolded(self, tensor: np.ndarray) -> np.ndarray:
        return (
            np.moveaxis(tensor, self._mode, 0).reshape(tensor.shape[self._mode], -1).astype(float)
        )

    def project(self, tensor: np.ndarray) -> np.ndarray:
        """Return the scores of other slices."""
        return (self._unfolded(tensor) - self._centre) @ self._loadings

    def similarity(self, rows: np.ndarray) -> np.ndarray:
        """Return a correlation that falls with the distance between scores."""
        scores = self.scores[rows]
        return np.exp(-0.25 * np.square(scores[:, None] - scores).sum(axis=-1))
