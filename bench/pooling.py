"""The bias and the coverage of pooled estimates, over many made-up studies.

    python bench/pooling.py [--seeds 100] [--first 1000] [--only square,trial]

Every gap depends only on values that are known. The bias is in the pooled standard errors, and
the coverage is that of 95% intervals. Beside them is that of the same studies with no gap.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from inftucker import InfTucker, pool

Estimate = tuple[float, float]
Study = tuple[pd.DataFrame, pd.DataFrame, Callable[[pd.DataFrame], Estimate], float]


def last_slope(outcome: Any, *terms: Any) -> Estimate:
    """The least-squares slope of the last term, and its variance."""
    design = np.column_stack([np.ones(len(outcome)), *terms]).astype(float)
    slopes, squares = np.linalg.lstsq(design, np.asarray(outcome, float))[:2]
    inverse = np.linalg.inv(design.T @ design)
    return slopes[-1], squares[0] / (len(design) - len(slopes)) * inverse[-1, -1]


def survey(rng: np.random.Generator, effect: Callable[[Any], Any]) -> tuple[Any, Any]:
    """400 people, whose outcome is lost more often the higher their stress is."""
    full = pd.DataFrame(rng.normal(size=(400, 2)), columns=["dose", "stress"])
    full["sport"] = rng.choice(["no", "yes"], 400)
    full["y"] = full.dose + full.stress + effect(full) + rng.normal(size=400)
    return full, full.assign(y=full.y.mask(rng.random(400) < expit(full.stress - 0.6)))


def groups(rng: np.random.Generator) -> Study:
    tables = survey(rng, lambda t: 4 * (t.sport == "yes"))
    return *tables, lambda t: last_slope(t.y, t.dose, t.stress, t.sport == "yes"), 4


def square(rng: np.random.Generator) -> Study:
    tables = survey(rng, lambda t: 0.8 * t.dose**2)
    return *tables, lambda t: last_slope(t.y, t.dose, t.stress, t.dose**2), 0.8


def interaction(rng: np.random.Generator) -> Study:
    def analysis(t: pd.DataFrame) -> Estimate:
        return last_slope(t.y, t.dose, t.stress, t.sport == "yes", t.dose * (t.sport == "yes"))

    return *survey(rng, lambda t: 1.5 * t.dose * (t.sport == "yes")), analysis, 1.5


def predictor(rng: np.random.Generator) -> Study:
    """A predictor is lost, and not the outcome."""
    full = survey(rng, lambda t: 0)[0]
    data = full.assign(dose=full.dose.mask(rng.random(400) < expit(0.5 * full.y - 0.8)))
    return full, data, lambda t: last_slope(t.y, t.stress, t.dose), 1


def trial(rng: np.random.Generator, is_binary: bool = False) -> Study:
    """A long table of 300 patients and four visits. A bad visit is often the last."""
    is_treated, start = np.arange(300) % 2, rng.normal(size=300)
    path = rng.normal(size=(300, 4)).cumsum(axis=1) / 2 + 0.7 * start[:, None]
    outcome = path - 0.25 * np.outer(is_treated, [1, 2, 3, 4])
    outcome = (outcome > 0).astype(float) if is_binary else outcome
    leaves = rng.random((300, 4)) < expit(outcome - 2)
    full = pd.DataFrame({"patient": np.repeat(np.arange(300) + 1, 4), "visit": [1, 2, 3, 4] * 300})
    full["arm"] = np.repeat(np.where(is_treated, "drug", "sham"), 4)
    full["baseline"], full["y"] = np.repeat(start, 4), outcome.ravel()

    def analysis(table: pd.DataFrame) -> Estimate:
        end = table[table.visit == 4]
        return last_slope(end.y, end.baseline, end.arm == "drug")

    has_left = leaves.cumsum(axis=1) - leaves > 0
    return (
        full,
        full.assign(y=full.y.mask(has_left.ravel())),
        analysis,
        -0.2937 if is_binary else -1,
    )


def schools(rng: np.random.Generator) -> Study:
    """Half of 40 schools get a new method. The analysis is of the schools' means."""
    full = pd.DataFrame({"school_id": rng.permutation(600) % 40 + 1, "hours": rng.normal(size=600)})
    full["method"] = np.where(full.school_id % 2, "new", "old")
    full["y"] = full.hours + (full.method == "new") + rng.normal(size=41)[full.school_id]
    full["y"] += rng.normal(size=600)

    def analysis(table: pd.DataFrame) -> Estimate:
        means = table.groupby("school_id").y.mean()
        return last_slope(means, means.index % 2)

    return full, full.assign(y=full.y.mask(rng.random(600) < 0.4)), analysis, 1


STUDIES: dict[str, Callable[[np.random.Generator], Study]] = {
    own.__name__: own for own in (groups, square, interaction, predictor, trial, schools)
} | {"binary_trial": lambda rng: trial(rng, is_binary=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--only", default=",".join(STUDIES))
    parser.add_argument(
        "--quick", action="store_true", help="cut short the fit, which no chain uses"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only.split(","):
        rows = []
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            full, data, analysis, truth = STUDIES[name](np.random.default_rng(seed))
            options: dict[str, Any] = {"validation": 0, "max_iter": 2} if arguments.quick else {}
            tables = InfTucker(random_state=seed, **options).fit(data).imputations(20)
            pooled, (whole, variance) = pool(*zip(*map(analysis, tables))), analysis(full)
            lower, upper = pooled.interval(0.95)
            is_met = lower <= truth <= upper, abs(whole - truth) <= 1.96 * variance**0.5
            rows.append([pooled.estimate - whole, pooled.std, *is_met])
        bias, error, covers, plain = np.mean(rows, axis=0)
        print(
            f"{name}: bias {bias / error:.2f}, covers {covers:.0%}, with no gap {plain:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
