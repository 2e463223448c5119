"""One fit, from checked arguments to a `Fitted`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.candidates.base import Outcome, Task
from inftucker.candidates.blend import Blend, blended
from inftucker.candidates.mirrored import Mirrored
from inftucker.candidates.process.entries import adapter as cluster
from inftucker.candidates.table import ENGINES
from inftucker.data import replicates
from inftucker.data.observations import Observations
from inftucker.ensemble.fitted import Fitted, Readout
from inftucker.inference.progress import Progress
from inftucker.io.features import Scaling
from inftucker.likelihoods import Categorical, Gaussian, NoiseModel, RealNoise, StudentT
from inftucker.likelihoods.categorical import MAX_CLASSES
from inftucker.likelihoods.scale import Scale
from inftucker.model import cautions, limits
from inftucker.model.check import Check
from inftucker.model.intake import Brought
from inftucker.model.plan import Given, fits_a_grid, make_plan, settings

_LEAST_SHARE = 0.03  # of a blend, below which an engine is dropped


def train(
    brought: Brought,
    client: Any,
    rng: np.random.Generator,
    progress: Progress,
    warn: Callable[[str], None],
) -> Fitted:
    """Fit the model, calibrating its noise model. `warn` hears of doubtful data before the work."""
    options, noise, data, labels, features = brought
    # Freeing one large block makes glibc keep smaller ones for reuse, where it would otherwise
    # return each step's temporaries to the system and fault them in again.
    np.empty(30 * 2**20, np.uint8)
    source = cluster.on_cluster(client, data) if data.is_remote else None
    values, weights, n_listed = _checked_values(noise, data, source)
    given = Given(*brought, n_listed / data.size, client is not None)
    plan = make_plan(given)
    n_classes = [min(len(np.unique(values)), MAX_CLASSES)] if isinstance(noise, Categorical) else []
    for engine in plan.engines:
        limits.require_memory(engine, (*data.shape, *n_classes), settings(plan, given, engine))
    doubts = cautions.about_data(data, labels, plan, features, noise)
    for doubt in doubts:
        warn(doubt)

    scale, inner, repeat_variance = Scale.identity(), data, 0.0
    if isinstance(noise, RealNoise):
        scale = Scale.of(data, plan.scale, plan.warps, plan.bounds, isinstance(noise, StudentT))
        if not data.is_remote:
            inner, repeat_variance = in_model_units(data, scale, noise, client is None)
            values, weights = inner.weighted_values()
    noise.calibrate(values, weights)
    del values, weights
    if plan.engines != ("entries",) or (
        client is None and not data.zero_weight and fits_a_grid(given)
    ):
        inner = inner.densified()
    check = Check(inner, plan, isinstance(noise, RealNoise), rng) if plan.validation else None
    check = check if check and check.hidden else None

    scalings = [Scaling.of(array) for array in features]
    task = Task(
        inner,
        noise,
        settings(plan, given, plan.engines[0]),
        [scaling.apply(array) for scaling, array in zip(scalings, features)],
        plan.axes,
        plan.timeline(data.shape),
        check.trials if check else (),
        source=source or (None if client is None else cluster.on_cluster(client, inner)),
    )
    outcomes: dict[str, Outcome] = {}
    reserves = [plan.reserve] if plan.reserve else []
    for engine in (*plan.engines, *reserves) if check else plan.engines[:1]:
        if engine in reserves and check and not check.is_close(*outcomes.values()):
            continue
        task = replace(task, settings=settings(plan, given, engine))
        if (found := ENGINES[engine](task, rng, progress)) is not None:
            outcomes[engine] = found
            task = replace(task, rival=found) if check else task
    outcome, shares = _joined(outcomes, check)

    if repeat_variance and isinstance(noise, RealNoise):
        repeat_variance /= noise.unit**2
    posterior = Mirrored(outcome.posterior, plan.shared) if plan.symmetric else outcome.posterior
    readout = Readout(
        outcome.noise, scale, None, repeat_variance, options.dof, posterior.n_effective
    )
    validation = winner = None
    if check:
        original = data if inner is data else _in_user_units(inner, data, scale)
        readout, validation, winner = check.judge(
            outcome.trials, outcome.rehearsals, readout, original
        )
    doubts += cautions.about_fit(plan, validation, winner, outcome.is_solved)
    return Fitted(
        posterior=posterior,
        readout=readout,
        plan=plan,
        scalings=scalings,
        labels=labels,
        data=None if data.is_remote else data,
        history=outcome.history,
        converged=outcome.converged,
        seed=int(rng.integers(2**63)),
        shares=shares,
        validation=validation,
        warnings=tuple(doubts),
    )


def in_model_units(
    data: Observations, scale: Scale, noise: NoiseModel, may_vary: bool = True
) -> tuple[Observations, float]:
    """Return one value per cell, and the variance that a new measurement has beyond its cell's.

    Cells get variances of their own only if they `may_vary`.
    """
    scaled = scale.apply(data)
    merged, between = replicates.merged(scaled)
    if merged.variances is None:
        return merged, 0.0
    known = ~np.isnan(merged.cells[0])
    if scaled.variances is not None:
        typical = np.median(scaled.variances[~np.isnan(scaled.cells[0])]) if known.any() else 0
        return merged, between + float(typical)
    # What all the means have in common is learned as noise, which keeps the quick solver.
    common = float(merged.variances[known].min())
    rest = np.maximum(merged.variances - common, 0)
    if (
        may_vary
        and isinstance(noise, Gaussian)
        and np.mean(rest[known] > 1e-12 * np.nanvar(merged.cells[0])) > 0.02
    ):
        return replace(merged, variances=rest), between - common
    return replace(merged, variances=None), between - float(merged.variances[known].mean())


def _in_user_units(inner: Observations, data: Observations, scale: Scale) -> Observations:
    """The cells of `inner`, with the values that the user gave: exactly, if each came once."""
    if not data.repeated_cell():
        return data if inner.entries is not None else data.densified()
    values, indices = inner.cells
    return inner.with_values(scale.at(indices, len(data.shape)).backward(values))


def _checked_values(
    noise: NoiseModel, data: Observations, source: Any
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the weighted values, and how many measurements are listed."""
    if source is not None:
        values, weights, n_zeros = cluster.remote_values(source, data, noise)
    else:
        noise.check("the tensor", *data.cells)
        n_zeros, (values, weights) = data.n_zeros, data.weighted_values()
    noise.check_unlisted("the tensor", n_zeros)
    if not len(values):
        raise ValueError(
            "every cell of the tensor is missing: a fit needs at least one "
            "(mask is True where observed)"
        )
    return values, weights, round(weights[: -1 if n_zeros else None].sum())


def _joined(outcomes: dict[str, Outcome], check: Check | None) -> tuple[Outcome, dict[str, float]]:
    """Return the one outcome or the blend of two, and each engine's share in it."""
    names, members = list(outcomes), list(outcomes.values())
    if len(members) == 1:
        return members[0], {names[0]: 1.0}
    assert check is not None and check.kinds is not None
    weights = check.weights(members)
    shares = check.shares(weights)
    if shares.min() < _LEAST_SHARE:
        return members[shares.argmax()], {names[shares.argmax()]: 1.0}
    noises = np.exp([2 * member.noise.parameters[0] for member in members])
    excess = noises - noises.min()
    trials = [
        blended(each, weights, excess, hidden.kinds)
        for hidden, *each in zip(check.hidden, *(member.trials for member in members))
    ]
    rehearsals = [r._replace(variance=r.variance + excess[0]) for r in members[0].rehearsals]
    joined = replace(
        members[0],
        posterior=Blend([member.posterior for member in members], weights, excess, check.kinds),
        noise=members[noises.argmin()].noise,
        converged=all(member.converged for member in members),
        trials=trials,
        rehearsals=rehearsals,
        is_solved=all(member.is_solved for member in members),
    )
    return joined, dict(zip(names, shares.tolist()))
