"""Choosing among readings of the units, by short fits to a sample of the slices."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from inftucker.candidates import choice
from inftucker.candidates.base import Task
from inftucker.detect.order import Axis
from inftucker.detect.units import Units
from inftucker.ensemble import rehearsals
from inftucker.ensemble.census import Census
from inftucker.ensemble.contest import Contest, Setup
from inftucker.ensemble.fits import Fits
from inftucker.ensemble.truth import Truth, spreads_of
from inftucker.ops._crew import Crew

MAX_CELLS = 25_000
MAX_STEPS = 20
MIN_LEAD = 2.0  # standard errors, for another reading to replace the likeliest
_LEAST_SPREAD = 0.2  # of a slice, in the usual one's: a flat slice must not decide


def best(
    raw: Task,
    readings: Sequence[Units],
    in_units: Callable[[Task, Units], Setup],
    crew: Crew,
) -> Units:
    """Return the reading in which the first engine best fills hidden cells of the `raw` task.

    The first reading is the likeliest. `in_units` sets a task up in one of them.
    """
    rng = np.random.default_rng(0)  # so that the reading does not change with the fit's seed
    task = _sample(raw, {own.variables for own in readings}, rng)
    setups = [in_units(task, own) for own in readings]
    first = setups[0].task
    planned = rehearsals.plan(
        first.data, Census.of(first.data, first.axes), first.findings, None, rng
    )
    if planned is None:
        return readings[0]
    truth = Truth.of(setups[0].in_user_units(task.data), first.noise, first.findings, planned, None)
    contests, seed = [], rng.integers(2**63)
    for own in setups:
        entrants = choice.Entrants(choice.entrants(own.task).engines[:1])
        about = planned, crew, np.random.default_rng(seed)
        fits = Fits(own.task, own.readout.scale, entrants, *about)
        fits.start(entrants.engines)
        contests.append(Contest(*own, planned, lambda: truth, fits))
    for contest in contests:
        contest.enter(contest.fits.entrants.engines)
    winner = 0
    for k in range(1, len(contests)):
        winner = k if _is_better(contests[k], contests[winner]) else winner
    return readings[winner]


def _sample(task: Task, whole: set[int | None], rng: np.random.Generator) -> Task:
    """A block of the task, with the longest modes cut first. Ordered ones keep a run."""
    data, findings = task.data, task.findings
    lengths, excess = np.array(data.shape, float), data.n_listed / MAX_CELLS
    free = [k for k in range(len(lengths)) if k not in (*whole, *findings.shared)]
    while excess > 1 and free and lengths[free].max() > 2:
        lengths[free[np.argmax(lengths[free])]] /= 1.1
        excess /= 1.1
    rows = []
    for k, count in enumerate(np.ceil(lengths).astype(int)):
        line = task.axes[k].order if k in task.axes else rng.permutation(data.shape[k])
        totals = np.append(0, data.totals(k, ~np.isnan(data.cells[0]))[line].cumsum())
        # Of the runs that are about as full as the whole, the one nearest to the middle.
        usual = (
            np.abs((totals[count:] - totals[:-count]) / totals[-1] * len(line) / count - 1) // 0.05
        )
        start = np.lexsort([np.abs(np.arange(len(usual)) - len(usual) / 2), usual])[0]
        rows.append(np.sort(line[start : start + count]))
    axes = {k: Axis(own.coordinates[rows[k]], own.source) for k, own in task.axes.items()}
    options = replace(task.options, max_iter=min(task.options.max_iter or MAX_STEPS, MAX_STEPS))
    return replace(
        task,
        data=data.block(rows),
        options=options,
        features=[own[kept] for own, kept in zip(task.features, rows)],
        findings=replace(findings, axes=axes, period=None, linked=()),
        asked=None,
        side=None,
    )


def _is_better(own: Contest, other: Contest) -> bool:
    """Whether its error is less by more than chance: in the data's units and each slice's spread.

    The second keeps small slices from being drowned, if they are variables after all.
    """
    truth, cells = own.truth, own.rehearsals.cells
    mode = next(
        (c.readout.scale.mode for c in (own, other) if c.readout.scale.mode is not None), None
    )
    misses = np.array([truth.misses(c.trials[0].expected) for c in (own, other)])
    each = [misses]
    if mode is not None and truth.spreads is None:
        spreads = spreads_of(truth.data, mode)
        spreads = np.maximum(spreads, _LEAST_SPREAD * np.median(spreads))
        each.append(misses * (truth.size / spreads[cells[:, mode]]))
    squares = np.array(each)[..., truth.is_scored] ** 2
    totals = squares.sum(axis=-1, keepdims=True) + 1e-300
    # Each gap's part in the mean log ratio of the squared errors, which gives its standard error.
    parts = np.mean(np.diff(squares / totals, axis=1), axis=(0, 1))
    chance = np.linalg.norm(np.bincount(own.rehearsals.gaps[truth.is_scored], parts))
    return bool(np.mean(np.diff(np.log(totals), axis=1)) > MIN_LEAD * chance)
