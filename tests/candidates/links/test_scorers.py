"""Each model of a graph, against a dense computation."""

from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker.candidates.links import neighbours, paths
from inftucker.candidates.links.bilinear import Bilinear
from inftucker.candidates.links.graph import HEAD, TAIL, Graph, Layout, with_each
from inftucker.candidates.links.panel import Panel
from inftucker.candidates.links.popularity import Popularity
from inftucker.ops import _threads


def graph_of(shape, shared, share=0.12):
    layout, ones = Layout.of(shape, shared), np.random.default_rng(0).random(shape) < share
    every = layout.triples(np.argwhere(np.ones(shape, bool)))
    return Graph.of(layout, layout.triples(np.argwhere(ones))), every, ones


@pytest.mark.parametrize(
    ("shape", "shared"), [((9, 2, 9), (0, 2)), ((3, 8, 2, 7), ()), ((6, 9), ())]
)
def test_cells_and_triples_are_the_same_links(shape, shared):
    graph, every, ones = graph_of(shape, shared)
    assert_array_equal(graph.layout.cells(every), np.argwhere(np.ones(shape, bool)))
    assert_array_equal(graph.has(every), ones.ravel())


def all_paths(graph, length):
    """From each (head, tail) to the chains and weights of the paths that visit no entity twice."""
    edges = [(h, 2 * r, t) for h, r, t in graph.facts] + [
        (t, 2 * r + 1, h) for h, r, t in graph.facts
    ]
    found, walks = defaultdict(list), [((e,), (), 1.0) for e in range(graph.layout.n_entities)]
    for _ in range(length):
        walks = [
            ((*seen, b), (*chain, k), weight / np.sqrt(graph.sizes[a, k] * graph.sizes[b, k ^ 1]))
            for seen, chain, weight in walks
            for a, k, b in edges
            if a == seen[-1] and b not in seen
        ]
        for seen, chain, weight in walks:
            found[seen[0], seen[-1]].append((chain, weight))
    return found


@pytest.mark.parametrize("length", [1, 2, 3])
def test_paths_are_counted_and_trusted_as_by_listing_them_all(length, monkeypatch):
    monkeypatch.setattr(paths, "MAX_LENGTH", length)
    monkeypatch.setattr(paths, "_PRIOR_PATHS", 0)
    graph, every, _ = graph_of((9, 2, 9), (0, 2))
    between, totals, hits = all_paths(graph, length), defaultdict(float), defaultdict(float)
    for chain, weight in (own for each in between.values() for own in each):
        totals[chain] += weight
    for h, r, t in graph.facts:
        for chain, weight in between[h, t]:
            hits[r, chain] += weight
    expected = []
    for h, r, t in every:
        own = [(hits[r, c] / totals[c], w) for c, w in between[h, t] if c != (2 * r,)]
        trust, weights = np.reshape(own, (-1, 2)).T
        sums = [10 * trust.max(initial=0), 10 * trust @ weights, trust.sum(), weights.sum()]
        expected.append(np.log1p(100 * np.array(sums)) / 3)
    assert_allclose(paths.Paths.fit(graph).features(every)[:, :4], expected, atol=1e-4)


def test_neighbours_are_a_ridge_regression_on_the_other_items():
    graph, every, ones = graph_of((30, 12), (), 0.3)
    table, ridge = ones * 1.0, neighbours.RIDGE * np.sqrt(graph.degrees.mean())
    found = neighbours.Neighbours.fit(graph).features(every)[:, 0].reshape(ones.shape) / 3
    for j in range(12):
        rest = np.delete(table, j, axis=1)
        slopes = np.linalg.solve(rest.T @ rest + ridge * np.eye(11), rest.T @ table[:, j])
        assert_allclose(found[:, j], rest @ slopes, atol=1e-3)


@pytest.mark.parametrize("slot", [HEAD, TAIL])
@pytest.mark.parametrize(("shape", "shared"), [((14, 3, 14), (0, 2)), ((12, 2, 15), ())])
def test_whole_rows_score_as_single_triples_do(shape, shared, slot):
    (graph, every, _), rng = graph_of(shape, shared), np.random.default_rng(1)
    vectors = rng.normal(size=(graph.layout.n_entities + shape[1], 6)).astype(np.float32)
    scorers = [Popularity(graph, {}), Bilinear(graph, {"vectors": vectors})]
    scorers += [paths.Paths.fit(graph), neighbours.Neighbours.fit(graph)]
    panel = Panel(scorers, rng.normal(size=Panel.usual(scorers).weights.shape).astype("f4"))
    queries = rng.permutation(every)[:20]
    triples = with_each(queries, slot, np.array(graph.layout.span(slot)))
    with _threads.running_on(2):
        ((_, rows),) = panel.rows(queries, slot)
        differences = rows - panel.scores(triples).reshape(rows.shape)
    differences[graph.has(triples).reshape(rows.shape)] = np.nan
    assert np.nanstd(differences, axis=1).max() < 1e-4
