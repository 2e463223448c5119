"""One fit of links: the models without the hidden facts, their weights, and the models again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.optimize
from scipy.special import expit

from inftucker.candidates import limits
from inftucker.candidates.base import Candidate, EnginePosterior, Fit, Moments, Task
from inftucker.candidates.links.bilinear import Bilinear
from inftucker.candidates.links.graph import HEAD, RELATION, TAIL
from inftucker.candidates.links.neighbours import Neighbours
from inftucker.candidates.links.panel import MAX_SCORES, Panel
from inftucker.candidates.links.paths import Paths
from inftucker.candidates.links.popularity import Popularity
from inftucker.candidates.links.posterior import LinkPosterior
from inftucker.candidates.links.process import Process, log_odds
from inftucker.candidates.links.scorer import Scorer
from inftucker.ensemble.contest import Setup
from inftucker.ensemble.fitting import Outcome
from inftucker.ensemble.links import scoring, weights
from inftucker.ensemble.links.holdout import Holdout
from inftucker.ensemble.links.rivals import Rivals, mean_reciprocal_rank
from inftucker.ensemble.links.scoring import Sample
from inftucker.ensemble.links.weights import Choices
from inftucker.ensemble.members import Ensemble, Member
from inftucker.inference.progress import Progress
from inftucker.ops._crew import Threads

MIN_GAIN = 0.002  # nats for each query, for a model to stay
N_JUDGED = 1000  # hidden facts that tell the bilinear model when to stop
N_SAMPLED_QUERIES, N_SAMPLED_FACTS = 1500, 5000


def weighed(setup: Setup, engine: Candidate, is_ranked: bool, rng: np.random.Generator) -> Outcome:
    """Fit the process, and the models of the graph unless the options ask for the process alone.

    If the fit `is_ranked`, its check also has the ranks of the hidden facts.
    """
    task, name, held = setup.task, engine.name(setup.task), Holdout.of(setup.task, rng)
    layout, offset, seed = held.whole.layout, task.noise.offset, int(rng.integers(2**63))
    is_alone = bool(limits.obstacle_to_links(task))

    def draft_and_fit() -> tuple[Fit, Fit]:
        own = np.random.default_rng(seed)
        draft = engine.fit(replace(task, data=held.data, is_draft=True), own, Progress())
        return draft, engine.fit(task, own, Progress(), draft.state)

    with Threads(MAX_SCORES) as crew:
        job = crew.start(draft_and_fit)
        scorers, (draft, fit) = [] if is_alone else _scorers(held, rng), job.result()
    process = Process(held.kept, {"offset": np.array(offset)}, draft.posterior)
    posterior = fit.posterior
    assert isinstance(posterior, EnginePosterior) and fit.noise is not None

    def drafted(triples: np.ndarray) -> Moments:
        return draft.posterior.moments(layout.cells(triples))

    if is_alone:
        panel, shares = Panel.usual([process]), {name: 1.0}
        sample = _sample(held, panel, task, rng)

        def odds(triples: np.ndarray) -> np.ndarray:
            return log_odds(drafted(triples), offset)

    else:
        panel, shares = _weighed([*scorers, process], held, rng)
        sample, shares = _sample(held, panel, task, rng), {name: shares.pop("process")} | shares
        about = sample.triples[:, RELATION], *sample[1:], layout.n_relations
        slope, constants = weights.calibrated(panel.scores(sample.triples).astype(float), *about)
        variance = float(np.median(drafted(held.hidden)[1]))
        panel = panel._replace(weights=panel.weights * np.float32(slope))
        links = LinkPosterior(posterior, panel, constants, 0.0, offset, variance)
        odds = links.log_odds
        posterior = _finished(links, held, rng)

    check = scoring.validation(held, sample, expit(odds(sample.triples)), shares)
    if is_ranked:
        check = scoring.with_ranking(check, held, panel, odds, sample, rng)
    readout = replace(setup.readout, noise=fit.noise, n_effective=posterior.n_effective)
    ensemble, winner = Ensemble([Member(name, posterior, fit.noise)]), scoring.winner(check)
    return Outcome(task, engine, [fit], ensemble, readout, check, (), scoring.NOTES, winner)


def _scorers(held: Holdout, rng: np.random.Generator) -> Sequence[Scorer]:
    def merit(own: Scorer) -> float:
        return mean_reciprocal_rank(Panel.usual([own]), held.hidden[:N_JUDGED], held.no_rivals)

    graph = held.kept
    found = Bilinear.fit(graph, merit, rng), Neighbours.fit(graph), Paths.fit(graph)
    return [Popularity(graph, {}), *(own for own in found if own is not None)]


def _weighed(
    scorers: Sequence[Scorer], held: Holdout, rng: np.random.Generator
) -> tuple[Panel, dict[str, float]]:
    """Return the panel of those that help to rank the hidden facts, and the share of each."""
    panel = Panel.usual(scorers)
    rivals = Rivals.at_both_ends(panel, held.hidden, held.no_rivals, held.zeros, rng)
    features = rivals.each(panel.features)
    logs = np.log(np.maximum(rivals.counts, 1e-300)).astype(np.float32)
    choices = Choices(features, logs, rivals.triples[:, 0, RELATION])
    owners = np.repeat(np.arange(len(scorers)), [len(own.usual_weights) for own in scorers])
    kept, overall = weights.select(choices, panel.weights[0].astype(float), owners, MIN_GAIN)
    choices = choices._replace(features=features[..., kept])
    table = choices.by_relation(overall, len(panel.weights)).astype(np.float32)
    leads = np.abs(np.bincount(owners[kept], choices.leads(table), len(scorers)))
    leads[0] += 1e-300
    shares = {own.name: float(lead / leads.sum()) for own, lead in zip(scorers, leads)}
    return Panel([scorers[i] for i in np.unique(owners[kept])], table), shares


def _sample(held: Holdout, panel: Panel, task: Task, rng: np.random.Generator) -> Sample:
    """The hidden facts, and zeros that stand for as large a share of all the zeros."""
    layout, graph = held.whole.layout, held.kept
    if held.zeros is not None:
        zeros, counts = held.zeros.facts, np.ones(len(held.zeros.facts))
    else:  # the tails of random heads and relations, most often of those that have many
        sizes = graph.sizes[layout.span(HEAD), ::2]
        chances = (sizes + sizes.mean()).ravel() / (2 * sizes.sum())
        times = rng.multinomial(N_SAMPLED_QUERIES, chances)
        drawn = np.flatnonzero(times)
        ends = [*np.unravel_index(drawn, sizes.shape), np.full(len(drawn), layout.span(TAIL).start)]
        rivals = Rivals.of(panel, np.array(ends, np.int32).T, TAIL, held.no_rivals, None, rng)
        counts = rivals.counts[:, 1:] * (times / chances / N_SAMPLED_QUERIES)[drawn, None]
        zeros, counts = rivals.triples[:, 1:][counts > 0], counts[counts > 0]
        counts *= (task.data.zero_weight or 1) * len(held.hidden) / len(held.whole.facts)
    triples, count = np.vstack([held.hidden, zeros]), len(held.hidden)
    return Sample(triples, np.arange(len(triples)) < count, np.append(np.ones(count), counts))


def _finished(draft: LinkPosterior, held: Holdout, rng: np.random.Generator) -> LinkPosterior:
    """Learn from all the facts. Listed ones get the mean chance that the hidden ones had."""
    scorers = [own.refitted(held.whole, rng) for own in draft.panel.scorers]
    if isinstance(scorers[-1], Process):
        scorers[-1] = replace(scorers[-1], posterior=draft.inner)
    final = replace(draft, panel=Panel(scorers, draft.panel.weights))
    odds = final.log_odds(rng.permutation(held.whole.facts)[:N_SAMPLED_FACTS])
    due = expit(draft.log_odds(held.hidden)).mean()
    found = scipy.optimize.minimize_scalar(
        lambda fall: abs(expit(odds - fall).mean() - due), bounds=(-10, 30)
    )
    return replace(final, flattery=float(found.x))
