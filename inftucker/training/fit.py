"""One fit, from checked arguments to a `Fitted`."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inftucker.candidates import choice, limits
from inftucker.candidates.base import Task
from inftucker.candidates.linked.side import Side
from inftucker.candidates.mirrored import Mirrored
from inftucker.candidates.process.candidate import Process
from inftucker.candidates.process.entries import adapter as cluster
from inftucker.data import replicates
from inftucker.data.kinds import Kinds
from inftucker.data.observations import Observations
from inftucker.data.options import AUTO
from inftucker.detect.units import Units
from inftucker.ensemble import fitting, readings
from inftucker.ensemble.contest import Setup
from inftucker.ensemble.fitted import Fitted
from inftucker.ensemble.fitting import Outcome
from inftucker.ensemble.links import fitting as links
from inftucker.ensemble.links import holdout
from inftucker.ensemble.readout import Readout
from inftucker.io import workers
from inftucker.io.labels.features import Scaling
from inftucker.likelihoods import Gaussian, NoiseModel, RealNoise, StudentT
from inftucker.likelihoods.censored_moments import censored_moments
from inftucker.likelihoods.scale import Scale
from inftucker.training import cautions, spikes, surveying
from inftucker.training.inputs import Inputs

MIN_CELLS_TO_REHEARSE = 50
MIN_CELLS_TO_TEST_ALL_UNITS = 10 * readings.MAX_CELLS
MIN_ENTRIES_TO_DIVIDE = 2_000_000  # with fewer, the batch of a step is too small for two workers


def train(
    inputs: Inputs,
    client: Any,
    rng: np.random.Generator,
    warn: Callable[[str], None],
    side: Side | None = None,
) -> Fitted:
    """Fit the model. `warn` hears of doubtful data before the work. `side` has other blocks."""
    options, noise, given = inputs.options, inputs.noise, inputs.data
    fitted = _trained(inputs, client, rng, warn, side)
    is_plain = not (given.is_remote or given.zero_weight or given.extras or options.symmetric)
    is_open = isinstance(noise, Gaussian) and options.scale == AUTO and is_plain
    if not is_open or not spikes.are_suspected(fitted):
        return fitted

    def without(found: np.ndarray, noise: NoiseModel = noise, **changes: Any) -> Fitted:
        own = replace(options, **changes)
        rest = inputs._replace(data=given.without(found), noise=noise, options=own)
        return _trained(rest, client, rng, lambda _: None, side)

    found = spikes.found(fitted, partial(without, validation=0))
    if not len(found) or not spikes.is_better(robust := without(found), fitted):
        return fitted
    found = np.union1d(found, robust.left_out)
    doubts = *robust.warnings, cautions.about_wild_values(given, found)
    return replace(robust, data=given, left_out=found, warnings=doubts)


def _trained(
    inputs: Inputs,
    client: Any,
    rng: np.random.Generator,
    warn: Callable[[str], None],
    side: Side | None,
) -> Fitted:
    options, noise, given, labels, features = inputs
    # Freeing one large block makes glibc keep smaller ones for reuse, where it would otherwise
    # return each step's temporaries to the system and fault them in again.
    np.empty(30 * 2**20, np.uint8)
    client = client if client is None else workers.checked_client(client)
    source = cluster.on_cluster(client, given) if given.is_remote else None
    weighted, n_listed = _checked_values(noise, given, source)
    limits.require_factors(given.shape, options.ranks)
    data, wild, findings, supports = surveying.everything(inputs, n_listed / given.size)
    findings = replace(findings, linked=side.modes) if side and side.views else findings
    scalings = [Scaling.of(array) for array in features]
    standardised = [scaling.apply(array) for scaling, array in zip(scalings, features)]
    about = standardised, findings, labels.mode_phrases, n_listed / data.size, source
    raw = Task(data, noise, options, *about, side=side if findings.linked else None)
    kinds = labels.kinds if labels.has_classes else None
    if kinds is not None and data.entries is not None:  # a mixed table gains no rows
        rows = data.with_values(np.ones(len(data.entries.values))).on_grid() == 1
        rows = rows.any(axis=kinds.mode, keepdims=True)
        raw = replace(raw, asked=None if findings.linked else rows)
    choice.only_engine(raw)  # before repeats are merged, as some options rule them out
    is_large = options.engine == "entries" or n_listed >= MIN_ENTRIES_TO_DIVIDE
    may_divide = client is not None and is_large and not data.extras and kinds is None
    setup = _in_units(raw, findings.units, kinds, not may_divide, weighted)

    entrants = choice.entrants(setup.task)
    for engine in entrants.engines:
        engine.require_memory(setup.task.by_slots)
    is_listed = entrants.engines[0].name(setup.task) == "entries"
    is_array = not is_listed or not (data.zero_weight or limits.obstacle_to_array(setup.task))
    doubts = cautions.about_data(inputs, findings, wild, is_listed)
    doubts += [entrants.warning] if entrants.warning else []
    is_ranked = data.zero_weight > 0
    are_links = not (may_divide and is_listed) and (is_ranked or not limits.obstacle_to_links(raw))
    are_links = are_links and holdout.are_links(setup.task)
    unchecked = _reason_not_to_rehearse(setup.task, is_listed and not are_links)
    for doubt in doubts:
        warn(doubt)

    def as_array(setup: Setup) -> Setup:
        data = setup.task.data
        return setup._replace(task=replace(setup.task, data=data.densified() if is_array else data))

    def laid_out(setup: Setup) -> Setup:
        task = as_array(setup).task
        if may_divide and is_listed and source is None:
            task = replace(task, source=cluster.on_cluster(client, task.data))
        return setup._replace(task=task)

    def in_better_units(others: list[Units]) -> Setup | None:
        if not others or data.extras or kinds is not None:
            return None
        units = [setup.task.findings.units, *others]
        with workers.crew(None, readings.MAX_CELLS) as crew:
            best = readings.best(raw, units, lambda *own: as_array(_in_units(*own)), crew)
        return None if best is units[0] else _in_units(raw, best, kinds, not may_divide)

    # An unlikely reading waits for the fit to fail, unless a test costs far less than a failure.
    is_cheap = n_listed > MIN_CELLS_TO_TEST_ALL_UNITS
    unlikely = [own for own in findings.other_units if not own.is_likely and not is_cheap]
    if not unchecked:
        others = [own for own in findings.other_units if own.is_likely or is_cheap]
        setup = in_better_units(others) or setup
    setup = laid_out(setup)
    if is_divided := setup.task.source is not None:
        entrants = choice.Entrants(entrants.engines[:1])
    if unchecked:
        outcome = fitting.alone(setup, entrants.engines[0], rng)
    elif are_links:
        outcome = links.weighed(setup, entrants.engines[0], is_ranked, rng)
    else:
        if source is not None:  # the rehearsal is planned on a sample
            data = cluster.sample(source, given.shape, n_listed, rng)
            setup = setup._replace(task=replace(setup.task, data=data))
        size = setup.task.data.cells[0].size
        with workers.crew(None, 0) if is_divided else workers.crew(client, size) as crew:
            outcome = fitting.weighed(
                setup,
                entrants,
                setup.in_user_units(data),
                lambda: (other := in_better_units(unlikely)) and laid_out(other),
                labels.of_mode(findings.units.variables, data.shape),
                crew,
                rng,
            )
    unchecked = "" if outcome.validation else unchecked or cautions.TOO_FEW.format(n_listed)
    doubts += cautions.about_fit(outcome, unchecked)
    fitted = _as_fitted(outcome, inputs, scalings, int(rng.integers(2**63)))
    notes = fitted.notes | ({"unchecked": unchecked} if unchecked else {})
    fitted = replace(fitted, notes=notes, warnings=tuple(doubts), left_out=wild)
    return surveying.with_supports(fitted, supports, data)


def _in_units(
    raw: Task,
    units: Units,
    kinds: Kinds | None = None,
    may_vary: bool = True,
    weighted: tuple[np.ndarray, np.ndarray] | None = None,
) -> Setup:
    """Put a task's data in the model's units, and calibrate a copy of its noise model to them.

    `may_vary` is as for `in_model_units`. `weighted` values stand for data that are on a cluster.
    """
    data, noise, scale, repeat_variance = raw.data, copy.copy(raw.noise), Scale.identity(), 0.0
    if isinstance(noise, RealNoise):
        scale = Scale.of(data, units.mode, units.warps, units.bounds, isinstance(noise, StudentT))
        if not data.is_remote:
            data, repeat_variance = in_model_units(data, scale, noise, may_vary)
    noise.calibrate(*(weighted or data.weighted_values()))
    if data.censored is not None and isinstance(
        noise, Gaussian
    ):  # limits by themselves hardly vary
        known, start = ~np.isnan(data.cells[0]), np.array([[noise.centre], [noise.unit]])
        own = data.cells[0][known], data.censored[known], np.zeros(np.count_nonzero(known), int)
        (noise.centre,), (noise.unit,) = np.array(censored_moments(*own, (*start,))).tolist()
    if repeat_variance and isinstance(noise, RealNoise):
        repeat_variance /= noise.unit**2
    task = replace(raw, data=data, noise=noise, findings=replace(raw.findings, units=units))
    task = replace(task, kinds=kinds and scale.apply_to_levels(kinds))
    return Setup(task, Readout(noise, scale, None, repeat_variance, raw.options.dof, kinds=kinds))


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


def _checked_values(
    noise: NoiseModel, data: Observations, source: Any
) -> tuple[tuple[np.ndarray, np.ndarray] | None, int]:
    """Return weighted values that stand for those on a cluster, and how many are listed."""
    if source is not None:
        values, weights, n_zeros = cluster.remote_values(source, data, noise)
        weighted, n_listed = (values, weights), round(weights[: -1 if n_zeros else None].sum())
    else:
        noise.check("the tensor", *data.cells)
        weighted, n_listed, n_zeros = None, data.n_listed, data.n_zeros
    noise.check_unlisted("the tensor", n_zeros)
    if not n_listed and not n_zeros:
        raise ValueError(
            "every cell of the tensor is missing: a fit needs at least one "
            "(mask is True where observed)"
        )
    return weighted, n_listed


def _reason_not_to_rehearse(task: Task, is_listed: bool) -> str:
    share, data = task.options.validation, task.data
    if not share:
        return "it is turned off"
    if data.zero_weight and is_listed:
        reason = "cells cannot be set aside with unlisted zeros on the entries engine"
        if share != AUTO:
            raise ValueError(f"{reason}: use validation=0, and cross_validate")
        return reason
    count = round(task.fill * data.size) if data.is_remote else data.n_listed
    count = data.size if data.zero_weight else count
    is_too_few = count < MIN_CELLS_TO_REHEARSE or (share != AUTO and share * count < 2)
    return cautions.TOO_FEW.format(count) if is_too_few else ""


def _as_fitted(outcome: Outcome, inputs: Inputs, scalings: list[Scaling], seed: int) -> Fitted:
    task, ensemble = outcome.task, outcome.ensemble
    if task.findings.symmetric:
        mirrored = ensemble.members[0]._replace(
            posterior=Mirrored(ensemble.engine, task.findings.shared)
        )
        ensemble = replace(ensemble, members=[mirrored])
    # The stationary engine has neither kernels nor inference: these are what the grid would use.
    process = outcome.engine if isinstance(outcome.engine, Process) else Process.of("grid", task)
    return Fitted(
        ensemble=ensemble,
        readout=outcome.readout,
        findings=replace(task.findings, other_units=()),
        scalings=scalings,
        labels=inputs.labels,
        data=None if inputs.data.is_remote else inputs.data,
        inference=process.options.inference,
        kernels=tuple(process.options.kernels),
        history=outcome.fits[0].history,
        converged=all(fit.converged for fit in outcome.fits),
        seed=seed,
        validation=outcome.validation,
        ties=outcome.ties,
        notes=outcome.notes or {},
        features={k: own for k, own in enumerate(inputs.features) if own.size},
    )
