"""How far the variances move between the self-check and the end of a fit."""

import numpy as np

from inftucker.candidates.base import Moments
from inftucker.data.observations import Observations

_MOST_GAPS = 4000
_DUE_FALL = 0.95


def some_gaps(data: Observations) -> np.ndarray:
    """Return the flat positions of a few thousand gaps that lie in no empty slice."""
    missing = np.isnan(data.cells[0])
    known = ~missing
    for k in range(missing.ndim):
        missing &= (data.totals(k, known) > 0)[data.entities(k)]
    places = np.flatnonzero(missing)
    return places[:: len(places) // _MOST_GAPS + 1]


def in_final_terms(
    trials: list[Moments], at_check: np.ndarray, at_end: np.ndarray, noise: float
) -> list[Moments]:
    """Rescale the trials' latent variances by the drift in those of the real gaps.

    Some fall is due to the cells that came back. The rest, as the fit settles, is no part of what
    the trials' errors say about the final error bars.
    """
    if not len(at_end):
        return trials
    drift = float(np.exp(np.mean(np.log((at_end + noise) / (at_check + noise)))))
    factor = drift / np.clip(drift, _DUE_FALL, 1)
    return [(mean, np.maximum((own + noise) * factor - noise, 0)) for mean, own in trials]
