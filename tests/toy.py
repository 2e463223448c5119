"""Tiny tensors with known structure, and quick fits to them that tests share."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.signal

from inftucker import ConvergenceWarning, Entries, InfTucker

SHAPE = (10, 8, 6)
ENGINES = ("grid", "entries")
LIKELIHOODS = ("gaussian", "probit", "ordinal", "poisson", "student_t")
PLAIN = {"scale": None, "warp": None, "bounds": None, "ordered": None, "validation": 0}
_FIT_ARGUMENTS = ("kinds", "mask", "features", "mode_names", "value", "sigma", "censored")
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


def low_rank(shape, rng, noise=0.0):
    """A tensor of rank 2 and about unit variance, with no order and no slice far from the rest."""
    factors = [rng.choice([-1, 1], (n, 2)) * rng.uniform(0.6, 1.4, (n, 2)) for n in shape]
    tensor = np.einsum("ir,jr,kr->ijk", *factors)
    return tensor / tensor.std() + rng.normal(0, noise, shape)


def drifting(n_stations, length, rng, memory=0.97):
    """Stations that share two autoregressive signals, each with a little of its own."""
    shocks = rng.normal(0, np.sqrt(1 - memory**2), (2 + n_stations, length))
    signals = scipy.signal.lfilter([1], [1, -memory], shocks)
    shared = rng.normal([1, 0], 0.4, (n_stations, 2)) @ signals[:2]
    return shared + 0.15 * signals[2:] + rng.normal(0, 0.05, shared.shape)


def hide(full, hidden):
    return np.where(hidden, np.nan, full)


def interpolated(data, places=None):
    """Linear interpolation along the last mode."""
    places = np.arange(data.shape[-1]) if places is None else places
    return np.apply_along_axis(lambda y: np.interp(places, places[y == y], y[y == y]), -1, data)


def rmse(guess, truth, where, variable=slice(None)):
    return np.sqrt(np.mean((guess - truth)[..., variable][where[..., variable]] ** 2))


def covered(model, truth):
    low, high = model.predict_interval()
    return (low <= truth) & (truth <= high)


def default(data, **options):
    """Fit with the estimator's own defaults, but for a seed and one thread."""
    options = {"random_state": 0, "n_threads": 1} | options
    arguments = {name: options.pop(name) for name in _FIT_ARGUMENTS if name in options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return InfTucker(**options).fit(data, **arguments)


def fit(data, **options):
    """Fit for a few steps, unless told otherwise, and without a warning that they were few."""
    defaults = {"rank": 2, "max_iter": 4}
    if options.get("engine") == "entries":
        defaults["basis_size"] = 4
    return default(data, **defaults | options)


def learn(data, engine="grid", **options):
    """Fit for long enough to find the structure of `signal`."""
    return fit(data, engine=engine, **{"max_iter": 30 if engine == "grid" else 90} | options)


@cache
def model(likelihood="gaussian", engine="grid"):
    """A model that has learned `case(likelihood)`. Tests share it, and must not change it."""
    return learn(case(likelihood).data, engine, likelihood=likelihood)


def cohort(n=200, seed=0, visits=None, hidden=0.2):
    """A table with a column of each kind, which two traits tie together; and the same with gaps."""
    rng, rows = np.random.default_rng(seed), n * (visits or 1)
    traits = np.repeat(rng.normal(size=(2, n)), visits or 1, axis=1)
    first, second = traits + 0.3 * rng.normal(size=traits.shape)

    def noisy(values, spread=0.5):
        return values + spread * rng.normal(size=rows)

    jobs = np.argmax([noisy(first), noisy(second), noisy(-first - second)], axis=0)
    full = pd.DataFrame(
        {
            "weight": 70 + 10 * noisy(first),
            "sugar": np.exp(0.3 * noisy(first + second)).astype(np.float32),
            "falls": pd.array(rng.poisson(np.exp(0.7 * second)), "Int64"),
            "smoker": pd.array(noisy(second) > 0.3, "boolean"),
            "pain": pd.cut(noisy(first), [-99, -0.5, 0.7, 99], labels=["slight", "bad", "awful"]),
            "job": np.array(["nurse", "clerk", "farmer"])[jobs],
        }
    )
    gappy = full.mask(rng.random(full.shape) < hidden)
    if visits:
        labels = {"patient": np.arange(rows) // visits + 100, "visit": np.arange(rows) % visits}
        full, gappy = (pd.concat([pd.DataFrame(labels), own], axis=1) for own in (full, gappy))
    return full, gappy
