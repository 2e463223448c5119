"""Measurements as they come: mixed units, skew, bounds, codes and repeats, with no options."""

import warnings

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose
from toy import covered, default, hide, low_rank, rmse

from inftucker import ConvergenceWarning, Entries, InfTucker
from inftucker.candidates.process.grid import prediction
from inftucker.candidates.process.grid.system import Accuracy

CENTRES, UNITS = np.array([7.4, 250, 37, 0.002]), np.array([0.05, 60, 0.6, 0.0004])


def clinic(seed=0):
    """Patients × visits × variables, in standard deviations; then where it is hidden."""
    rng = np.random.default_rng(seed)
    scores = low_rank((30, 6, 4), rng, noise=0.2)
    scores = (scores - scores.mean((0, 1))) / scores.std((0, 1))
    return scores, rng.random(scores.shape) < 0.2


@pytest.mark.parametrize(
    ("engine", "likelihood"), [("auto", "gaussian"), ("auto", "student_t"), ("entries", "gaussian")]
)
def test_each_variable_is_as_good_as_after_z_scoring_by_hand(engine, likelihood):
    scores, hidden = clinic()
    options = {"engine": engine, "likelihood": likelihood, "max_iter": 400}
    model = default(hide(CENTRES + UNITS * scores, hidden), **options)
    by_hand = default(hide(scores, hidden), scale=None, **options).predict()
    assert model.scale_ == 2
    filled = (model.predict() - CENTRES) / UNITS
    for v in range(4):
        assert rmse(filled, scores, hidden, v) < 1.25 * rmse(by_hand, scores, hidden, v)


@pytest.mark.parametrize(
    "units", [[1, 10, 100, 1000], [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 500], [1e-150, 1e150]]
)
def test_units_are_found_when_they_are_sorted_rare_or_extreme(units):
    rng = np.random.default_rng(0)
    assert toy.fit(rng.normal(size=(12, 8, len(units))) * units).scale_ == 2


def test_one_unit_is_left_alone():
    model = toy.model()
    assert (model.scale_, model.warp_, model.ordered_) == (None, None, [])


def test_every_answer_is_in_the_users_units():
    scores, hidden = clinic()
    data, cells = hide(np.exp(scores), hidden), np.argwhere(hidden)
    plain, scaled = (
        toy.learn(data * u, scale=2, warp="sqrt") for u in (1, 2.0 ** np.array([-9, 0, 7, 30]))
    )
    unit = 2.0 ** np.array([-9, 0, 7, 30])
    own, truth = unit[cells[:, 2]], np.exp(scores)[hidden]
    for ask in (
        lambda m: m.predict(cells, True),
        lambda m: m.predict_interval(cells),
        lambda m: m.sample(3, cells, noise=True),
    ):
        assert_allclose(np.array(ask(scaled)) / own, ask(plain), rtol=1e-6)
    assert_allclose(
        scaled.log_density(cells, truth * own),
        plain.log_density(cells, truth) - np.log(own),
        atol=1e-6,
    )
    assert_allclose(
        scaled.fold_in(data[:2] * unit).mean / unit, plain.fold_in(data[:2]).mean, rtol=1e-6
    )


def test_a_new_variable_is_folded_in_with_its_own_unit():
    scores, hidden = clinic()
    data = hide(CENTRES + UNITS * scores, hidden)
    folded = default(data).fold_in(5000 + 100 * hide(scores, hidden)[..., 1], 2)
    assert rmse((folded.mean - 5000) / 100, scores[..., 1:2], hidden[..., 1:2]) < 0.6


def test_quiet_and_noisy_variables_each_get_honest_intervals():
    rng = np.random.default_rng(0)
    full = low_rank((40, 12, 6), rng) + rng.normal(size=(40, 12, 6)) * [0.05, 1, 0.05, 1, 0.05, 1]
    full = (full - full.mean((0, 1))) / full.std((0, 1))
    hidden = rng.random(full.shape) < 0.25
    inside = covered(default(hide(full, hidden)), full)
    for variables in (slice(0, None, 2), slice(1, None, 2)):
        assert 0.84 < inside[..., variables][hidden[..., variables]].mean() < 0.97


@pytest.mark.parametrize("kind", ["concentrations", "rain"])
@pytest.mark.parametrize("engine", ["grid", "entries"])
def test_values_that_are_never_negative_stay_so(kind, engine):
    rng = np.random.default_rng(0)
    latent = low_rank((16, 12, 6), rng, noise=0.3)
    full = np.exp(1.5 * latent) if kind == "concentrations" else np.maximum(latent - 0.5, 0) ** 2
    data = hide(full, rng.random(full.shape) < 0.3)
    model = toy.learn(data, engine)
    assert (model.warp_ is None) == (kind == "rain")
    for values in (
        model.predict(),
        model.predict_interval(level=0.99)[0],
        model.sample(4),
        model.sample(4, noise=True),
        model.fold_in(data[0]).mean,
    ):
        assert values.min() >= 0


def test_given_bounds_hold_and_values_outside_them_are_refused():
    data = np.clip(toy.case().data, 15, 25)
    model = toy.learn(data, bounds=(15, 25))
    assert model.bounds_ == (15, 25)
    assert np.min(model.predict_interval()) == 15 and model.sample(5, noise=True).max() == 25
    with pytest.raises(ValueError, match=r"at cell .*outside bounds=\(None, 20"):
        toy.fit(data, bounds=(None, 20))


def test_even_noise_on_skewed_values_loses_little_to_a_warp():
    rng = np.random.default_rng(0)
    full = np.einsum("ir,jr,kr->ijk", *(rng.gamma(1.5, size=(n, 3)) for n in (20, 16, 10)))
    full, hidden = full + rng.normal(0, 0.5, full.shape), rng.random(full.shape) < 0.3
    options = {"engine": "grid"}, toy.PLAIN
    chosen, plain = (default(hide(full, hidden), **o).predict() for o in options)
    assert rmse(chosen, full, hidden) < 1.05 * rmse(plain, full, hidden)


@pytest.mark.parametrize(
    ("code", "count"), [(-9999, 5), (999, 1), (-200, 12), (1e20, 2), (-777.7, 4)]
)
def test_a_code_for_a_gap_is_named(code, count):
    data = toy.case().full.copy()
    data.flat[: 7 * count : 7] = code
    with pytest.raises(ValueError, match=f"value {code:.10g} .*NaN.*--na".replace("+", r"\+")):
        toy.fit(data)


def test_a_code_is_seen_within_its_own_variable():
    data = CENTRES + UNITS * clinic()[0]
    data[:3, 0, 0] = 99
    with pytest.raises(ValueError, match="value 99 stands in entity 0"):
        toy.fit(data)


def test_clean_data_get_no_warning():
    rng = np.random.default_rng(0)
    latent = low_rank((16, 12, 6), rng, noise=0.3)
    with warnings.catch_warnings(action="error"):
        for full in (latent, np.exp(2 * latent).round(), np.maximum(latent - 1, 0)):
            default(hide(full, rng.random(full.shape) < 0.2))


def test_a_variable_with_no_value_is_filled_with_a_warning():
    data = CENTRES + UNITS * clinic()[0]
    data[..., 2] = np.nan
    with pytest.warns(UserWarning, match="mode 'test' has no value at all for entity 2"):
        model = toy.fit(data, mode_names=["patient", "visit", "test"])
    assert np.isfinite(model.predict(return_std=True)).all()


@pytest.mark.parametrize(("between", "share"), [(0, 1), (0.02, 1), (0.02, 0.5)])
def test_repeats_that_share_their_noise_do_no_harm(between, share):
    rng = np.random.default_rng(0)
    full = low_rank((14, 10, 8), rng, noise=0.4)
    hidden = rng.random(full.shape) < 0.4
    cells, values = np.argwhere(~hidden), full[~hidden]
    again = rng.random(len(cells)) < share
    values = np.append(values, values[again]) + rng.normal(0, between, len(cells) + again.sum())
    twice = default(
        Entries(np.vstack([cells, cells[again]]), values, full.shape, unlisted="missing")
    )
    assert rmse(twice.predict(), full, hidden) < 1.03 * rmse(
        default(hide(full, hidden)).predict(), full, hidden
    )
    assert covered(twice, full)[hidden].mean() > 0.84


def test_repeats_with_noise_of_their_own_average_out():
    rng = np.random.default_rng(0)
    truth = low_rank((14, 10, 8), rng)
    counts = rng.choice([0, 1, 8], truth.shape)
    cells = np.repeat(np.argwhere(counts >= 0), counts.ravel(), axis=0)
    values = truth[tuple(cells.T)] + rng.normal(0, 0.6, len(cells))
    model = default(Entries(cells, values, truth.shape, unlisted="missing"))
    first = np.unique(cells, axis=0, return_index=True)[1]
    once = default(Entries(cells[first], values[first], truth.shape, unlisted="missing"))
    assert rmse(model.predict(), truth, counts == 0) < 0.7 * rmse(
        once.predict(), truth, counts == 0
    )
    assert 0.85 < covered(model, truth + rng.normal(0, 0.6, truth.shape)).mean() < 0.95


def test_a_table_names_its_mode_of_variables():
    rows = pd.MultiIndex.from_product(
        [range(30), range(6), list("abcd")], names=["who", "visit", "test"]
    )
    table = pd.DataFrame({"value": (CENTRES + UNITS * clinic()[0]).ravel()}, rows).reset_index()
    model = toy.fit(table, scale="test", warp="log")
    assert (model.scale_, model.warp_) == (2, "log")
    assert "each variable of mode 'test'" in model.summary()


def test_a_solve_that_falls_short_is_reported(monkeypatch):
    for name in ("MEAN_ACCURACY", "_TOLERABLE"):
        monkeypatch.setattr(prediction, name, Accuracy(1e-30, 1))
    monkeypatch.setattr("inftucker.candidates.process.grid.engine._PREDICTING", Accuracy(1e-30, 1))
    with pytest.warns(ConvergenceWarning, match="final solve did not converge"):
        InfTucker(validation=0, random_state=0).fit(toy.case().data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 3}, "scale 3 is unknown"),
        ({"warp": "cube"}, "warp='cube' is unknown"),
        ({"bounds": (2, 1)}, "low below high"),
        ({"bounds": 0}, r"\(low, high\)"),
        ({"validation": 0.9}, "from 0 to 0.5"),
        ({"ordered": [0, 0]}, "names a mode twice"),
        ({"ordered": "time"}, "'time' is unknown"),
        ({"warp": "log", "likelihood": "ordinal"}, "for real values"),
        ({"engine": "stationary", "likelihood": "student_t"}, "student_t likelihood rules out"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(toy.case().data.round(), **options)
