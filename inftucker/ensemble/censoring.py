"""Error bars for variables that are mostly censored, which no rehearsal can check.

A model can explain the few measured values by keeping all the others just beyond the limit. The
variable's own normal distribution says how far beyond they should go, and what the model's means
leave of that is added to its doubt.
"""

from dataclasses import replace

import numpy as np

from inftucker.data.observations import Observations
from inftucker.ensemble.error_bars import Regression
from inftucker.ensemble.members import Ensemble
from inftucker.ensemble.readout import Readout
from inftucker.likelihoods.predictive import ScaledPredictive
from inftucker.ops import truncated_normal_moments


def widened(readout: Readout, ensemble: Ensemble, data: Observations) -> Readout:
    """Return the `readout` with those error bars. `data` are in the model's units."""
    k, bars = readout.scale.mode, readout.error_bars
    if k is None or data.censored is None or not isinstance(bars, Regression):
        return readout
    places = np.flatnonzero(data.censored)
    cells, limits = data.indices_of(places), data.cells[0].flat[places]
    predictive = readout.predictive(ensemble.evidence(cells))
    assert isinstance(predictive, ScaledPredictive)
    counts = np.bincount(cells[:, k], minlength=data.shape[k])

    def mean_of(terms: np.ndarray) -> np.ndarray:
        return np.bincount(cells[:, k], terms, len(counts)) / np.maximum(counts, 1)

    # In the model's units, each variable is a standard normal.
    beyond, variance = truncated_normal_moments(-limits, data.censored.flat[places] > 0)
    misses = predictive.centre_and_reach(0.5)[0] - (limits + beyond)
    bias = mean_of(misses)
    unexplained = mean_of(variance) - (mean_of(misses**2) - bias**2) + bias**2
    share = counts / np.maximum(data.totals(k, ~np.isnan(data.cells[0])), 1)
    ratios = (
        share**2
        * np.maximum(unexplained, 0)
        / (mean_of(predictive.error_spread(True) ** 2) + 1e-300)
    )
    terms = bars.entities.get(k, 0) + 0.5 * np.log1p(ratios)
    return replace(readout, error_bars=replace(bars, entities=bars.entities | {k: terms}))
