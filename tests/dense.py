"""The plain reference for all numerical tests: full matrices, and no code from the package."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special, stats

# Products


def multi_mode_product(tensor, matrices):
    result = np.asarray(tensor, float)
    for mode, matrix in enumerate(matrices):
        if matrix is not None:
            result = np.moveaxis(
                np.tensordot(np.asarray(matrix, float), result, (1, mode)), 0, mode
            )
    return result


def kron_hadamard(tensor, bases, weights):
    return multi_mode_product(multi_mode_product(tensor, [b.T for b in bases]) * weights, bases)


def kron(matrices):
    return reduce(np.kron, matrices)


def outer(vectors):
    return reduce(np.multiply.outer, vectors)


def unfold(tensor, mode):
    return np.moveaxis(np.asarray(tensor, float), mode, 0).reshape(tensor.shape[mode], -1)


def relative_error(actual, expected):
    """The largest error, over the largest expected value."""
    assert np.shape(actual) == np.shape(expected)
    error = np.max(np.abs(actual - np.asarray(expected, float)), initial=0)
    return error / np.max(np.abs(expected), initial=1e-300)


def finite_differences(function, point, step=1e-5):
    """Central differences of a scalar function of one array."""
    gradient = np.zeros(np.shape(point))
    for index in np.ndindex(gradient.shape):
        nudge = np.zeros(gradient.shape)
        nudge[index] = step
        gradient[index] = (function(point + nudge) - function(point - nudge)) / (2 * step)
    return gradient


# Priors


def kernel(name, gamma, left, right, log_weights=()):
    r = np.linalg.norm(left[:, None] - right[None], axis=-1)
    three, five = np.sqrt(6 * gamma) * r, np.sqrt(10 * gamma) * r
    terms = {
        "rbf": np.exp(-gamma * r**2),
        "exponential": np.exp(-gamma * r),
        "matern32": (1 + three) * np.exp(-three),
        "matern52": (1 + five + five**2 / 3) * np.exp(-five),
        "linear": left @ right.T + 1,
    }
    weights = [1, *np.exp(log_weights)]
    return sum(w * terms[part] for w, part in zip(weights, name.split("+"), strict=True))


class Model(NamedTuple):
    """What a dictionary of parameters means: one kernel, and each mode's known features."""

    kernel: str
    gamma: float
    features: list

    def points(self, parameters, k):
        scaled = self.features[k] * np.exp(parameters["log_scales", k])
        return np.hstack([parameters["factors", k], scaled])

    def between(self, parameters, k, left, right):
        return kernel(self.kernel, self.gamma, left, right, parameters["log_weights", k])

    def matrices(self, parameters):
        """Each mode's covariance, with its nugget."""
        points = [self.points(parameters, k) for k in range(len(self.features))]
        return [
            self.between(parameters, k, p, p) + np.exp(parameters["log_nugget", k]) * np.eye(len(p))
            for k, p in enumerate(points)
        ]

    def prior(self, parameters):
        return amplitude(parameters) * kron(self.matrices(parameters))


def amplitude(parameters):
    return np.exp(parameters["log_amplitude", None])


def truncated(matrix, size):
    """The part of a symmetric matrix in its `size` leading eigenpairs."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, -size:] * values[-size:] @ vectors[:, -size:].T


# Gaussian processes


class Posterior(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    log_determinant: float  # of I + ΣW
    log_evidence: float

    @property
    def variance(self):
        return np.diag(self.covariance)


def regression(prior, cells, values, noise_variance):
    """Condition on noisy `values` at flat positions `cells`, which may repeat."""
    noise = np.broadcast_to(noise_variance, len(cells))
    marginal = prior[np.ix_(cells, cells)] + np.diag(noise)
    gain = np.linalg.solve(marginal, prior[cells]).T
    log_determinant = np.linalg.slogdet(marginal)[1]
    misfit = values @ np.linalg.solve(marginal, values)
    return Posterior(
        gain @ values,
        prior - gain @ prior[cells],
        log_determinant - np.log(noise).sum(),
        -(log_determinant + misfit + len(cells) * np.log(2 * np.pi)) / 2,
    )


def completion(prior, tensor, noise_variance):
    """Condition on the cells of `tensor` that are not NaN."""
    cells = np.flatnonzero(~np.isnan(tensor))
    return regression(prior, cells, tensor.ravel()[cells], noise_variance)


def given_sites(prior, precision, natural_mean):
    cells = np.flatnonzero(precision)
    w, h = precision.ravel()[cells], natural_mean.ravel()[cells]
    return regression(prior, cells, h / w, 1 / w)


def probit_propagation(prior, labels, offset, sweeps=60):
    """Expectation propagation for P(1) = Φ(latent + offset), with its estimate of the evidence."""
    cells = np.flatnonzero(~np.isnan(labels))
    sign = 2 * labels.ravel()[cells] - 1
    w, h = np.ones(len(cells)), np.zeros(len(cells))
    for _ in range(sweeps):
        posterior = regression(prior, cells, h / w, 1 / w)
        v = 1 / (1 / posterior.variance[cells] - w)
        m = v * (posterior.mean[cells] / posterior.variance[cells] - h)
        z = sign * (m + offset) / np.sqrt(1 + v)
        hazard = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z))
        mean = m + sign * v * hazard / np.sqrt(1 + v)
        variance = v - v**2 * hazard * (z + hazard) / (1 + v)
        normalisers = special.log_ndtr(z) - stats.norm.logpdf(h / w, m, np.sqrt(v + 1 / w))
        w, h = (w + 1 / variance - 1 / v) / 2, (h + mean / variance - m / v) / 2
    return posterior._replace(log_evidence=posterior.log_evidence + normalisers.sum())


def divergence(mean, covariance, prior):
    """KL(N(mean, covariance) ‖ N(0, prior))"""
    spread = np.trace(np.linalg.solve(prior, covariance + np.outer(mean, mean)))
    return (spread - len(mean) + np.linalg.slogdet(prior)[1] - np.linalg.slogdet(covariance)[1]) / 2


def em_bound(prior, tensor, mean, noise_variance, probit_offset=None):
    """The paper's bound at q(M) with this `mean` and the best covariance, and the best q(Z)."""
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.eye(len(prior)) / noise_variance)
    seen = ~np.isnan(tensor.ravel())
    y, m = tensor.ravel()[seen], mean[seen]
    if probit_offset is None:
        fit = stats.norm.logpdf(y, m, np.sqrt(noise_variance))
    else:
        fit = special.log_ndtr((2 * y - 1) * (m + probit_offset))
    spread = np.trace(covariance) / (2 * noise_variance)
    return fit.sum() - spread - divergence(mean, covariance, prior)


def scale_terms(dof, count, expected):
    """What a t process adds to that bound, if `prior` there is Σ/E[η] and q(η) is a gamma."""
    shape = (dof + count) / 2
    q, p = stats.gamma(shape, scale=expected / shape), stats.gamma(dof / 2, scale=2 / dof)
    ends = {"lb": q.ppf(1e-14), "ub": q.isf(1e-14)}
    return q.entropy() + q.expect(lambda x: p.logpdf(x) + count / 2 * np.log(x / expected), **ends)


# Inducing points


def inducing_posterior(model, parameters, indices, jitter):
    """The mean and covariance at some cells under q(core), and its divergence from the prior."""
    among, between, own, roots = [], [], [], []
    for k, column in enumerate(indices.T):
        points, inducing = model.points(parameters, k)[column], parameters["inducing", k]
        matrix = model.between(parameters, k, inducing, inducing)
        among.append(matrix + jitter * np.diag(np.diag(matrix)))
        between.append(model.between(parameters, k, points, inducing))
        own.append(np.diag(model.between(parameters, k, points, points)))
        stored = parameters["core_root", k]
        roots.append(np.tril(stored, -1) + np.diag(np.exp(np.diag(stored))))
    cross = np.array([kron(rows) for rows in zip(*between)])
    features = np.linalg.solve(np.linalg.cholesky(kron(among)), cross.T).T
    core, spread = parameters["core", None].ravel(), kron(roots) @ kron(roots).T
    rest = np.prod(own, axis=0) - np.sum(features**2, axis=1)
    return (
        np.sqrt(amplitude(parameters)) * features @ core,
        amplitude(parameters) * (features @ spread @ features.T + np.diag(rest)),
        divergence(core, spread, np.eye(len(core))),
    )


# Likelihoods, of encoded observations and a latent value that includes the offset


def cut_points(parameters):
    return parameters[0] + np.append(0, np.cumsum(np.exp(parameters[1:])))


def log_density(name, parameters, y, latent):
    if name == "gaussian":
        return stats.norm.logpdf(y, latent, np.exp(parameters[0]))
    if name == "student_t":
        return stats.t.logpdf(y, 4, latent, np.exp(parameters[0]))
    if name == "probit":
        return special.log_ndtr((2 * y - 1) * latent)
    if name == "poisson":
        r = np.exp(2 * parameters[0])
        ways = special.gammaln(y + r) - special.gammaln(r) - special.gammaln(y + 1)
        return ways + y * latent + r * np.log(r) - (y + r) * np.logaddexp(np.log(r), latent)
    edges, level = np.r_[-np.inf, cut_points(parameters), np.inf], np.asarray(y, int)
    low, high = edges[level] - latent, edges[level + 1] - latent
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    share = np.exp(special.log_ndtr(low) - special.log_ndtr(high))
    return special.log_ndtr(high) + np.log1p(-share)


def normal_grid(mean, variance, count=2001, reach=10):
    """Evenly spaced latent values for each normal distribution, as rows, and their weights."""
    nodes = np.linspace(-reach, reach, count)
    weights = stats.norm.pdf(nodes) * (nodes[1] - nodes[0])
    return mean[:, None] + np.sqrt(variance)[:, None] * nodes, weights


def expected_log(name, parameters, y, mean, variance):
    """E[log p(y | latent)]"""
    latent, weights = normal_grid(mean, variance, 401, 8)
    return log_density(name, parameters, y[:, None], latent) @ weights


def tilted(name, parameters, y, mean, variance):
    """The log mass, mean and variance of p(y | latent) N(latent; mean, variance)."""
    latent, weights = normal_grid(mean, variance, 6001, 30)
    terms = log_density(name, parameters, y[:, None], latent) + np.log(weights)
    log_mass = special.logsumexp(terms, axis=1)
    shares = np.exp(terms - log_mass[:, None])
    centre = np.sum(shares * latent, axis=1)
    return log_mass, centre, np.sum(shares * (latent - centre[:, None]) ** 2, axis=1)
