"""Scores of predictions on hidden cells."""

import numpy as np
from scipy.special import ndtr, xlogy
from scipy.stats import rankdata

from support.datasets import Split
from support.harness import Row

LEAST_RATE = 0.01  # a predicted rate of 0 under a count of 1 would make the deviance infinite


def scores(split: Split, predicted: np.ndarray) -> Row:
    """The scores that suit the split's kind of data."""
    truth = split.values
    if split.likelihood == "probit":
        return {"AUC": auc(truth, predicted), "AP": average_precision(truth, predicted)}
    if split.likelihood == "poisson":
        return {"deviance": poisson_deviance(truth, predicted)}
    error = mse(truth, predicted)
    return {"MSE": error, "RMSE": error**0.5, "MAE": float(np.mean(np.abs(truth - predicted)))}


def loss(scored: Row, metric: str) -> float:
    """A score, signed so that lower is better. A fit that diverged comes last."""
    value = -scored[metric] if metric in ("AUC", "AP") else scored[metric]
    return value if np.isfinite(value) else np.inf


def mean(rows: list[Row]) -> Row:
    """Each score's mean over several splits."""
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def with_standard_error(values: list[float]) -> str:
    """A mean over splits, with its standard error if there are several."""
    if len(values) < 2:
        return f"{values[0]:.3g}"
    return f"{np.mean(values):.3g} +/- {standard_error(values):.2g}"


def standard_error(values: list[float]) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def mse(truth: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.mean((truth - predicted) ** 2))


def coverage(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))


def auc(truth: np.ndarray, predicted: np.ndarray) -> float:
    """The chance that a one outranks a zero. A tie counts half."""
    ranks = rankdata(predicted)[truth == 1]
    return float((ranks.mean() - (len(ranks) + 1) / 2) / (len(truth) - len(ranks)))


def average_precision(truth: np.ndarray, predicted: np.ndarray) -> float:
    """The mean, over the ones, of the share of ones among the cells that score as high."""
    is_one = truth == 1
    cells_above = rankdata(-predicted, "max")[is_one]
    return float(np.mean(rankdata(-predicted[is_one], "max") / cells_above))


def calibration_error(truth: np.ndarray, probability: np.ndarray, n_bins: int = 10) -> float:
    """The mean gap between probability and frequency, over bins of equal width."""
    bins = np.minimum((probability * n_bins).astype(int), n_bins - 1)
    return float(np.abs(np.bincount(bins, probability - truth)).sum() / len(truth))


def poisson_deviance(truth: np.ndarray, rate: np.ndarray) -> float:
    rate = np.maximum(rate, LEAST_RATE)
    return float(2 * np.mean(xlogy(truth, truth / rate) - truth + rate))


def log_loss(truth: np.ndarray, levels: np.ndarray, probabilities: np.ndarray) -> float:
    """Minus the mean log probability of the true level."""
    chances = np.sum(probabilities * (truth[:, None] == levels), axis=1)
    return float(-np.mean(np.log(np.maximum(chances, 1e-12))))


def discretised(levels: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The probability that a normal value is nearest to each level."""
    edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
    return np.diff(ndtr((edges - centre[:, None]) / spread[:, None]), axis=1)
