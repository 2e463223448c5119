"""The compiled site updates: their blocks, threads and types. tests/likelihoods has the rest."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

pytestmark = pytest.mark.usefixtures("isa")

OFFSET = 0.3
# The compiled parameters, the same as the reference has them, and the number of levels of y.
MODELS = {
    "probit": ([], [], 2),
    "ordinal": ([-0.5, 0.5, 2.5], [-0.5, 0, np.log(2)], 4),
    "poisson": ([4.0], [np.log(2)], 30),
    "student_t": ([1.0, 4.0], [0.0], 5),
}
# Cells go in blocks of 128, and a part has 512 or more.
GRIDS = [((1, 1), 1), ((3, 127), 1), ((2, 128), 1), ((17, 129), 2), ((2, 1601), 3)]


def compiled(name):
    return name, np.array(MODELS[name][0], float), OFFSET


def random_state(shape, dtype):
    rng = np.random.default_rng(0)
    mean, natural = rng.normal(size=(2, *shape))
    variance, precision = rng.uniform(0.1, 0.4, (2, *shape))
    reference = tuple(rng.uniform(0.5, 1, n) for n in shape)
    return (*(array.astype(dtype) for array in (mean, variance, precision, natural)), reference)


def cavities(state):
    mean, variance, precision, natural = (array.astype(float) for array in state[:4])
    variance = 1 / (1 / variance - dense.outer(state[4]))
    return variance * (mean * (1 / variance + precision) - natural), variance


@pytest.mark.parametrize("name", MODELS)
def test_integrals_match_the_reference_in_every_block_and_thread(name):
    rng = np.random.default_rng(0)
    y = rng.integers(MODELS[name][2], size=7).astype(float)
    cells = np.array([y, rng.normal(size=7), rng.uniform(0.05, 0.3, 7), rng.random(7)])
    reference = name, MODELS[name][1], y, cells[1] + OFFSET, cells[2]
    for of_log, expected in ((0, dense.tilted(*reference)[0]), (1, dense.expected_log(*reference))):
        terms, gradient = _inner.integrate(compiled(name), *cells, of_log=of_log)
        np.testing.assert_allclose(terms[0], expected, atol=1e-5)
        for copies, n_threads in ((0, 1), (18, 1), (19, 2), (293, 2), (441, 3)):
            with _threads.running_on(n_threads):
                many = _inner.integrate(compiled(name), *np.tile(cells, copies), of_log=of_log)
            assert np.allclose(many[0], np.tile(terms, copies), 1e-10, 1e-12)
            assert np.allclose(many[1], copies * gradient, 1e-10, 1e-12)


@pytest.mark.parametrize(("shape", "n_threads"), [*GRIDS, ((193, 129), 3)], ids=str)
def test_cavities_and_posterior_variances(dtype, tolerance, shape, n_threads):
    state = random_state(shape, dtype)
    mean, variance = cavities(state)
    with _threads.running_on(n_threads):
        found = _inner.cavities(state)
        posterior = _inner.posterior_variance(state, np.empty(shape, dtype))
    assert dense.relative_error(np.array(found), [mean, variance]) < tolerance
    assert dense.relative_error(posterior, 1 / (1 / variance + state[2])) < tolerance


@pytest.mark.parametrize("name", [*MODELS, "given"])
def test_an_update_moves_the_sites_towards_the_tilted_moments(dtype, tolerance, name):
    for shape, n_threads in GRIDS:
        source = "probit" if name == "given" else name
        state, rng = random_state(shape, dtype), np.random.default_rng(1)
        y = rng.integers(MODELS[source][2], size=shape).astype(dtype)
        y.flat[1::4] = y[1:2, :128] = np.nan
        seen = ~np.isnan(y)
        m, v, w, h = (array[seen].astype(float) for array in (*cavities(state), *state[2:4]))
        terms, by_noise = _inner.integrate(compiled(source), y[seen], m, v, v**0, of_log=False)
        given = np.zeros((3, *shape))
        given[:, seen] = terms
        model = ("given", np.zeros(0), 0.0) if name == "given" else compiled(name)
        with _threads.running_on(n_threads):
            evidence, gradient = _inner.update_sites(model, y, state, 0.25, given)

        mean, variance = m + v * terms[1], v - v**2 * terms[2]
        targets = np.array([1 / variance - 1 / v, mean / variance - m / v])
        sites = np.array(state[2:4])
        expected = 0.75 * np.array([w, h]) + 0.25 * targets
        assert dense.relative_error(sites[:, seen], expected) < max(tolerance, 1e-10)
        assert not sites[:, ~seen].any()
        np.testing.assert_allclose(gradient, by_noise, rtol=1e-9)
        # The evidence is log Z, less the same integral of a site scaled to 1 at the posterior mean.
        centre = state[0][seen].astype(float)
        share = terms[0] + (np.log1p(w * v) + (centre - m) ** 2 / v) / 2
        assert evidence == pytest.approx(share.sum(), rel=1e-10)
