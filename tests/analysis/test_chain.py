"""Imputations keep what an analysis looks for, and fills keep a table's rules."""

import numpy as np
import pandas as pd
import pytest
import toy
from scipy.special import expit

import inftucker
from inftucker import plot
from inftucker.analysis.imputation import relations, skips


def slopes(outcome, *terms):
    design = np.column_stack([np.ones(len(outcome)), *terms]).astype(float)
    return np.linalg.lstsq(design, np.asarray(outcome, float))[0]


def mean_over(data, analysis, count=10):
    return np.mean([*map(analysis, toy.default(data).imputations(count))], axis=0)


def test_curves_and_interactions_are_kept():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.normal(size=(600, 3)), columns=[*"abc"])
    full["kind"] = rng.choice(["p", "q"], 600)
    full["y"] = full.a**2 + 2 * full.b * (full.kind == "q") + full.c + rng.normal(0, 0.7, 600)

    def analysis(t):
        return slopes(t.y, t.a, t.b, t.c, t.kind == "q", t.a**2, t.b * (t.kind == "q"))

    data = full.assign(y=full.y.mask(rng.random(600) < expit(full.c - 0.5)))
    np.testing.assert_allclose(mean_over(data, analysis), analysis(full), atol=0.17)


def test_a_long_trial_keeps_its_effect_and_each_patient_one_height():
    rng, arm = np.random.default_rng(1), np.arange(300) % 2
    path = rng.normal(size=(300, 3)).cumsum(axis=1) - np.outer(arm, [1, 2, 3])
    leaves = rng.random((300, 3)) < expit(path - 0.5)
    full = pd.DataFrame({"patient": np.repeat(np.arange(300), 3), "visit": [1, 2, 3] * 300})
    full["arm"], full["y"] = np.repeat(np.where(arm, "new", "old"), 3), path.ravel()
    full["height"] = np.repeat(rng.normal(170, 9, 300).round(1), 3)
    data = full.assign(y=full.y.mask((leaves.cumsum(axis=1) - leaves).ravel() > 0))
    data["height"] = full.height.mask((full.patient < 30) | (rng.random(900) < 0.2))

    def analysis(t):
        return slopes(t.y[2::3], arm)[1], t.groupby("patient").height.agg(np.ptp).max()

    np.testing.assert_allclose(mean_over(data, analysis), analysis(full), atol=0.3)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_clinics_patients_stay_alike(is_sorted):
    rng = np.random.default_rng(2)
    clinic = rng.integers(25, size=500)
    full = pd.DataFrame({"clinic_id": np.sort(clinic) if is_sorted else clinic})
    full["age"], full["bmi"] = rng.normal(size=(2, 500))
    full["y"] = full.age + rng.normal(size=25)[full.clinic_id] + rng.normal(size=500)

    def between(t):
        return t.groupby("clinic_id").y.transform("mean").var() / t.y.var()

    data = full.assign(y=full.y.mask(rng.random(500) < 0.4))
    assert mean_over(data, between) == pytest.approx(between(full), abs=0.07)


def test_blocks_with_their_samples_in_other_orders_are_drawn_together():
    rng = np.random.default_rng(3)
    values = rng.normal(size=(200, 1)) + rng.normal(0, 0.2, (200, 2))
    values[rng.random(200) < 0.4] = np.nan
    index = pd.Index([f"s{i}" for i in range(200)], name="sample")
    a, b = (pd.DataFrame({"x": own, "z": rng.normal(size=200)}, index) for own in values.T)
    blocks = {"a": a, "b": b.add_prefix("other ")[::-1]}
    assert mean_over(blocks, lambda t: t["a"].x.corr(t["b"]["other x"]), 3) > 0.9


def test_sums_ratios_dummies_and_skips_hold_in_fills_and_draws():
    rng = np.random.default_rng(4)
    full = pd.DataFrame(rng.lognormal(3, 0.4, (500, 4)).round(2), columns=[*"abcd"])
    full["sum"], full["ratio"] = full.a + full.b, full.c / full.d
    full[["north", "south", "west"]] = np.eye(3)[rng.integers(3, size=500)]
    full["drives"] = rng.choice(["no", "yes"], 500)
    full["miles"] = (full.drives == "yes") * rng.lognormal(3, 0.5, 500).round(1)
    gaps = (rng.random(full.shape) < 0.1) & (full.columns != "drives")
    model = toy.default(full.mask(gaps))
    for t in (model.impute(), *model.imputations(2)):
        np.testing.assert_allclose(t["sum"], t.a + t.b, atol=1e-6)
        np.testing.assert_allclose(t.ratio, t.c / t.d, rtol=1e-6)
        assert (t.north + t.south + t.west == 1).all() and (t.iloc[:, :6] >= 0).all(axis=None)
        assert (t.miles[t.drives == "no"] == 0).all()
        assert t.mask(gaps).equals(full.mask(gaps))


@pytest.mark.parametrize("seed", range(5))
def test_chance_makes_no_rule(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(300, 1)) * 0.5 + rng.normal(size=(300, 12))
    values[:, :5], values[:, 6] = values[:, :5].round(), values[:, 5] + 0.01 * values[:, 6]
    values[rng.random(values.shape) < 0.1] = np.nan
    assert not relations.find(values, np.ones(12, bool))
    assert not skips.find(values, np.zeros(12, bool))


def test_local_kriging_fills_a_curved_table_and_new_rows(tmp_path):
    rng = np.random.default_rng(5)
    angle = rng.uniform(0, 6, (1200, 1))
    full = np.hstack([np.sin(angle * [1, 2, 3]), np.cos(angle * [1, 2, 3])])
    full = np.hstack([full + rng.normal(0, 0.05, full.shape), rng.normal(size=(1200, 4))])
    gaps = (rng.random(full.shape) < 0.1) & (np.arange(10) < 6)
    data = np.where(gaps, np.nan, full)
    toy.default(data[:1000]).save(tmp_path / "m.npz")
    model = inftucker.load(tmp_path / "m.npz")
    assert model.validation_.weights["local kriging"] > 0.5
    fills = np.vstack([model.impute(), model.fold_in(data[1000:]).mean])
    for rows in (slice(1000), slice(1000, None)):
        assert np.std((fills - full)[rows][gaps[rows]]) < 0.3  # straight relations leave 0.6


def test_the_plot_shows_each_variable_with_gaps():
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"$a": rng.normal(size=80), "b": rng.normal(size=80)})
    table["c"] = rng.choice(["x", "y", None], 80)
    model = toy.default(table.assign(**{"$a": table["$a"].mask(table.b > 1)}))
    ax = plot.imputations(model, model.imputations(2))
    assert [own.get_text().split("\n")[0] for own in ax.get_yticklabels()] == ["$a", "c"]
    assert len(ax.patches) == 6
    with pytest.raises(ValueError, match="list of completions"):
        plot.imputations(model, model.impute())
