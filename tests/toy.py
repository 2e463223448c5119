"""Tiny tensors with known structure, and quick fits to them that tests share."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

from inftucker import ConvergenceWarning, Entries, InfTucker

SHAPE = (10, 8, 6)
ENGINES = ("grid", "entries")
LIKELIHOODS = ("gaussian", "probit", "ordinal", "poisson", "student_t")
PLAIN = {"scale": None, "warp": None, "bounds": None, "ordered": None, "validation": 0}
LEVELS = np.array([1, 2, 5, 9])


class Case(NamedTuple):
    """`data` is `full` with NaN where it is `hidden`. Both are read-only."""

    full: np.ndarray
    hidden: np.ndarray
    data: np.ndarray

    @property
    def held_out(self):
        return np.argwhere(self.hidden), self.full[self.hidden]

    def error(self, predicted):
        """The squared error on the hidden cells, over that of the observed mean."""
        truth = self.full[self.hidden]
        gaps = np.asarray(predicted)[self.hidden] - truth
        return np.mean(gaps**2) / np.mean((np.nanmean(self.data) - truth) ** 2)


def signal(shape=SHAPE, seed=0):
    """A smooth tensor of low rank, with mean 0 and variance 1."""
    rng = np.random.default_rng(seed)
    axes = np.ix_(*(rng.permutation(np.linspace(-1, 1, n)) for n in shape))
    tensor = sum(axes) + axes[0] * axes[1]
    return (tensor - tensor.mean()) / tensor.std()


@cache
def case(likelihood="gaussian", shape=SHAPE, missing=0.25):
    rng, latent = np.random.default_rng(1), signal(shape)
    noise = rng.standard_normal(shape)
    full = {
        "gaussian": 20 + 5 * (latent + 0.2 * noise),
        "probit": 3 * latent + noise > 0,
        "ordinal": LEVELS[np.digitize(3 * latent + noise, [-2.5, 0, 2.5])],
        "poisson": rng.poisson(np.exp(1.5 + latent)),
        "student_t": 20 + 5 * (latent + 0.15 * rng.standard_t(4, shape)),
    }[likelihood].astype(float)
    hidden = rng.random(shape) < missing
    made = Case(full, hidden, np.where(hidden, np.nan, full))
    for array in made:
        array.flags.writeable = False
    return made


def entries(data):
    """The observed cells of an array."""
    observed = ~np.isnan(data)
    return Entries(np.argwhere(observed), data[observed], data.shape, unlisted="missing")


def fit(data, *, mask=None, features=None, mode_names=None, value=None, **options):
    """Fit for a few steps, unless told otherwise, and without a warning that they were few."""
    defaults = {"rank": 2, "max_iter": 4, "random_state": 0, "n_threads": 1}
    if options.get("engine") == "entries":
        defaults["basis_size"] = 4
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = InfTucker(**defaults | options)
        return model.fit(data, mask=mask, features=features, mode_names=mode_names, value=value)


def learn(data, engine="grid", **options):
    """Fit for long enough to find the structure of `signal`."""
    return fit(data, engine=engine, **{"max_iter": 30 if engine == "grid" else 90} | options)


@cache
def model(likelihood="gaussian", engine="grid"):
    """A model that has learned `case(likelihood)`. Tests share it, and must not change it."""
    return learn(case(likelihood).data, engine, likelihood=likelihood)
