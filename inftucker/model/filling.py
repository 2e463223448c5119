"""The data with their gaps filled."""

import numpy as np

from inftucker.data import replicates
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.likelihoods.predictive import ScaledPredictive


def filled(fitted: Fitted) -> np.ndarray:
    """Return the whole grid: the measured values, and what is expected of the rest."""
    require_grid(fitted.shape, "use predict(indices) for the cells you need")
    data = fitted.own_data("impute")
    if data.censored is None:
        known = fitted.measured("impute")
    else:
        data = replicates.merged(data)[0].densified()
        assert data.censored is not None
        known, cut = data.cells[0].copy(), data.censored != 0
        beyond = fitted.predictive(np.argwhere(cut))
        assert isinstance(beyond, ScaledPredictive)
        known[cut] = beyond.expectation_beyond(known[cut], data.censored[cut].astype(int))
    (fills,) = fitted.read(None, lambda own: [own.likeliest()], is_for_means=True)
    return np.where(np.isnan(known), fitted.labels.with_whole_counts(fills), known)
