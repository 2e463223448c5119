"""Which candidates a fit tries. The rehearsals then say what each is worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import Candidate, Task
from inftucker.candidates.linked.borrowed import METHODS
from inftucker.candidates.linked.candidate import Linked
from inftucker.candidates.process.candidate import Process
from inftucker.candidates.ratings.candidate import Ratings
from inftucker.candidates.rows.copula import Copula
from inftucker.candidates.rows.neighbours import Neighbours
from inftucker.candidates.rows.normal import Rows
from inftucker.candidates.rows.sites import Sites
from inftucker.candidates.smooth.interpolation import Interpolation
from inftucker.candidates.smooth.means import Means
from inftucker.candidates.smooth.splines import Splines
from inftucker.candidates.smooth.trends import Trend
from inftucker.candidates.stationary.candidate import Stationary
from inftucker.data.options import AUTO
from inftucker.likelihoods import Categorical, NullCategory

MAX_TIME_RATIO = 3.5  # of the grid to the entries engine, which is less accurate on full data
# Where the stationary engine suits the data, the process runs beside it within these limits.
MAX_COST_RATIO, MAX_COST_BESIDE = 25, 1.5e11
MIN_LENGTH_TO_FOLD = 700  # but for a shorter mode that makes the grid too dear beside that engine
MIN_SEASON_BESIDE = 0.5  # the correlation of cycles, for a folded one

Engine = Process | Stationary


class Entrants(NamedTuple):
    """The `engines` tell signal from noise, and the first is the likeliest to win.

    The `reserves` are tried only if the others' results call for them.
    """

    engines: Sequence[Engine]
    reserves: Sequence[Candidate] = ()
    plain: Sequence[Candidate] = ()
    warning: str = ""


def entrants(task: Task) -> Entrants:
    """Return the candidates for a task. Raise ValueError if the options rule out every one."""
    task = task.by_slots
    if (named := only_engine(task)) is not None:
        ignored = isinstance(named, Stationary) and limits.kernel_option(task.options)
        warning = (
            f"{ignored} has no effect with engine='stationary', which learns its covariances from "
            "the data: leave it out, or use engine='grid'"
        )
        return Entrants([named], warning=warning if ignored else "")
    shape, axes = task.data.shape, task.axes
    plain: list[Candidate] = [Means(), Ratings()]
    plain += [Interpolation(k) for k in range(len(shape)) if k in axes or len(shape) > 2]
    plain += [Trend(k, is_cautious) for k in axes for is_cautious in (False, True)]
    plain += [Sites(k, tuple(own)) for k, own in task.findings.placed.items()]
    plain += [Rows(columns) for columns in Rows.layouts(shape)]
    plain += [Copula(task.slots.mode)] if task.slots else []
    if task.side is not None and task.side.views:
        plain += [Linked(task.side.modes, way) for way in METHODS]
    longest = sorted(sorted(axes, key=lambda k: -shape[k])[:2])
    reserves: list[Candidate] = [Splines((longest[0], longest[1]))] if len(longest) == 2 else []
    found = _engines(task)
    columns = task.slots.mode if task.slots else task.findings.units.variables
    columns = int(np.argmin(shape)) if columns is None and len(shape) == 2 else columns
    # A table that is sorted may seem to be a series, but a tensor of more modes does not.
    engines = [*found.engines, *(found.reserves if len(shape) > 2 else ())]
    is_series = any(isinstance(own, Stationary) for own in engines)
    if columns is not None and (task.slots or not is_series):
        (plain if task.slots else reserves).append(Neighbours(columns, not task.slots))
    return found._replace(
        reserves=[*found.reserves, *(own for own in reserves if not own.obstacle(task))],
        plain=[own for own in plain if not own.obstacle(task)],
    )


def _engines(task: Task) -> Entrants:
    """Return the form of the process that suits the task, the stationary engine, or both."""
    folded, grid, entries = (Process.of(form, task) for form in ("folded", "grid", "entries"))
    most, stationary = MAX_TIME_RATIO * entries.seconds(task), Stationary()
    timeline = task.findings.timeline(task.data.shape)
    may_fold = timeline is not None and task.data.shape[timeline.modes[0]] > MIN_LENGTH_TO_FOLD
    forms = [folded] * may_fold + [grid, entries]
    process = next(p for p in forms if not p.obstacle(task) and p.seconds(task) <= most)
    if timeline is None or not timeline.is_ordered:
        return Entrants([process])
    if obstacle := stationary.obstacle(task) or limits.kernel_option(task.options):
        is_weak = process.form == "entries" and not limits.obstacle_to_array(task)
        warning = (
            f"one mode is too long for the grid, and {obstacle} rules out the stationary engine, "
            "so the fit uses the entries engine, which is weaker on long modes"
        )
        return Entrants([process], warning=warning if is_weak else "")
    is_long = process.form != "grid"
    if task.findings.is_only_a_trend or not stationary.suits(task, is_long):
        return Entrants([process], [] if is_long else [Stationary(from_engine=True)])
    beside = [process] * (process.form != "entries")
    beside += [folded] * (not may_fold and not folded.obstacle(task))
    for own in beside:
        is_dear = own.cost(task) > min(MAX_COST_RATIO * stationary.cost(task), MAX_COST_BESIDE)
        is_faint = own.form == "folded" and task.findings.season_strength < MIN_SEASON_BESIDE
        if not is_dear and not is_faint:
            return Entrants([own, stationary])
    return Entrants([stationary])


def only_engine(task: Task) -> Engine | None:
    """Return the one engine that the options and the data leave, if there is no choice.

    Raise ValueError if they leave none.
    """
    options, noise, data = task.options, task.noise, task.data
    engine, inference = options.engine, options.inference
    obstacle = limits.obstacle_to_cells(inference, noise, data, task.source is not None)
    obstacle = "engine='entries'" if engine == "entries" else obstacle
    if inference == "em" and (obstacle or options.has_sigma or data.censored is not None):
        obstacle = obstacle or ("sigma" if data.censored is None else "censored")
        raise ValueError(f"{obstacle} rules out inference='em': use 'variational' or 'map'")
    if isinstance(noise, Categorical | NullCategory):
        has_classes = isinstance(noise, Categorical)
        need = "all classes of a cell at once" if has_classes else "every unlabelled cell"
        if obstacle or engine == "stationary":
            raise ValueError(
                f"{obstacle or 'the stationary engine'} rules out the {noise.name} likelihood, "
                f"which needs {need} on a grid"
            )
        return Process.of("classes" if has_classes else "grid", task)
    if engine == "stationary":
        obstacle = obstacle or Stationary.unmet_need(task)
    if obstacle and engine in ("grid", "stationary"):
        raise ValueError(
            f"{obstacle} rules out engine={engine!r}"
            + (f" with the {noise.name} likelihood" if engine == "grid" else "")
            + f": use {'entries' if engine == 'grid' else 'grid'!r} or 'auto'"
        )
    if engine == "stationary":
        return Stationary()
    if obstacle or engine != AUTO or inference == "em":
        return Process.of("entries" if obstacle else "grid", task)
    return None
