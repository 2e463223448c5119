"""Weights that rank hidden facts first, and the line that turns their scores into log odds."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit, log_expit, logsumexp

OVERALL_RIDGE, RELATION_RIDGE = 2.0, 12.0  # precisions of the priors, for features near 1 in size
CONSTANT_RIDGE = 1.0  # the same, of a relation's own constant
_GRAIN = 0.1  # cells whose scores are so close are calibrated as one
_MAX_STEPS, _SETTLED = 20, 0.3  # nats


class Choices(NamedTuple):
    """`features` are (queries, triples, features). Each query's first triple is a fact.

    `logs` say how many rivals each triple stands for.
    """

    features: np.ndarray
    logs: np.ndarray
    relations: np.ndarray

    def take(self, queries: np.ndarray) -> "Choices":
        return Choices(*(part[queries] for part in self))

    def leads(self, weights: np.ndarray) -> np.ndarray:
        """Return each feature's part in the facts' lead over the mean of their rivals.

        `weights` has a row for each relation.
        """
        counts = np.exp(self.logs[:, None, 1:])
        usual = (counts @ self.features[:, 1:])[:, 0] / (counts.sum(axis=2) + 1e-30)
        return np.sum((self.features[:, 0] - usual) * weights[self.relations], axis=0)

    def newton(self, prior: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest weights under a softmax and a normal `prior`, with a precision."""

        def state(weights: np.ndarray) -> tuple[float, np.ndarray]:
            scores = self.features @ weights.astype(np.float32) + self.logs
            scores -= logsumexp(scores, axis=1, keepdims=True)
            penalty = ridge * np.sum((weights - prior) ** 2) / 2
            return penalty - scores[:, 0].sum(dtype=float), np.exp(np.maximum(scores, -40))

        weights, (loss, chances) = prior, state(prior)
        for _ in range(_MAX_STEPS):
            means = (chances[:, None] @ self.features)[:, 0]
            spread = (self.features - means[:, None]) * np.sqrt(chances)[..., None]
            spread = spread.reshape(-1, len(prior))
            precision = spread.T @ spread + ridge * np.eye(len(prior))
            slope = (means - self.features[:, 0]).sum(0, dtype=float) + ridge * (weights - prior)
            step = np.linalg.solve(precision, slope)
            while slope @ step > _SETTLED and (found := state(weights - step))[0] > loss:
                step /= 3
            if slope @ step <= _SETTLED:
                break
            weights, (loss, chances) = weights - step, found
        return weights, precision

    def by_relation(self, overall: np.ndarray, count: int) -> np.ndarray:
        """Return weights for each of `count` relations, shrunk towards the `overall` ones."""
        table = np.tile(overall, (count, 1))
        for relation in np.unique(self.relations) if count > 1 else ():
            own = self.take(self.relations == relation)
            table[relation] = own.newton(overall, RELATION_RIDGE)[0]
        return table


def select(
    choices: Choices, usual: np.ndarray, owners: np.ndarray, least_gain: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return which features stay, and their overall weights.

    Each belongs to one of the `owners`, who must gain so many nats a query, and more than chance.
    The first owner always stays.
    """
    kept = np.ones(len(owners), bool)
    while True:
        own = choices._replace(features=choices.features[..., kept])
        weights, precision = own.newton(usual[kept], OVERALL_RIDGE)
        covariance, margins = np.linalg.inv(precision), {}
        for owner in np.unique(owners[kept])[1:]:
            at = owners[kept] == owner
            gain = weights[at] @ np.linalg.solve(covariance[at][:, at], weights[at]) / 2
            margins[owner] = gain - at.sum() - least_gain * len(choices.logs)
        if min(margins.values(), default=1) > 0:
            return kept, weights
        kept &= owners != min(margins, key=margins.__getitem__)


def calibrated(
    scores: np.ndarray, relations: np.ndarray, are_facts: np.ndarray, counts: np.ndarray, n: int
) -> tuple[float, np.ndarray]:
    """Return a slope, and a constant for each of `n` relations: a logistic regression.

    Each of the `scores` is of so many cells as it `counts` for.
    """
    centre = scores[are_facts].mean()
    keys = (np.round((scores - centre) / _GRAIN).astype(int) * n + relations) * 2 + are_facts
    _, first, alike = np.unique(keys, return_index=True, return_inverse=True)
    scores = np.bincount(alike, counts * (scores - centre)) / np.bincount(alike, counts)
    counts, relations, are_facts = np.bincount(alike, counts), relations[first], are_facts[first]
    signs = 2.0 * are_facts - 1

    def loss(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        (log_slope, common), own = numbers[:2], numbers[2:]
        odds = np.exp(log_slope) * scores + common + own[relations]
        pulls = counts * (expit(odds) - are_facts)
        value = (CONSTANT_RIDGE * own @ own + log_slope**2) / 2 - counts @ log_expit(signs * odds)
        by_own = np.bincount(relations, pulls, n) + CONSTANT_RIDGE * own
        return value, np.r_[np.exp(log_slope) * pulls @ scores + log_slope, pulls.sum(), by_own]

    bounds = [(-4, 2)] + [(None, None)] * (n + 1)
    found = scipy.optimize.minimize(loss, np.zeros(n + 2), jac=True, bounds=bounds).x
    slope = float(np.exp(found[0]))
    return slope, found[1] + found[2:] - slope * centre
