"""Folding in new samples against a joint fit, and what side information does."""

from pathlib import Path

import numpy as np
from support import datasets, harness, metrics
from support.datasets import Split
from support.harness import Report, Row, bar

from inftucker import InfTucker

N_FITTED = 350  # of the 438 subjects of covid_serology


def fold_in(folder: Path) -> list[Row]:
    """Both times run from the array to the means and standard deviations of the new subjects."""
    rng = np.random.default_rng(0)
    known, new = np.split(rng.permutation(datasets.tensor(folder, "covid_serology")), [N_FITTED])
    split = datasets.hide("covid_serology", "new subjects", new, rng.random(new.shape) < 0.5)
    cells = tuple(split.indices.T)
    model = InfTucker(random_state=0).fit(known)

    def folded() -> tuple[np.ndarray, np.ndarray]:
        placed = model.fold_in(split.train)
        return placed.mean[cells], placed.std[cells]

    def joint() -> tuple[np.ndarray, np.ndarray]:
        refitted = InfTucker(random_state=0).fit(np.concatenate([known, split.train]))
        return refitted.predict(split.indices + np.array([N_FITTED, 0, 0]), return_std=True)

    (ours, seconds), (reference, joint_seconds) = harness.timed(folded), harness.timed(joint)
    errors = [metrics.mse(split.values, mean) for mean, _ in (ours, reference)]
    return [
        {
            "measure": name,
            "fold-in": own,
            "joint fit": other,
            "ratio": own / other,
            "bar": bar(own / other, relation, limit),
        }
        for name, own, other, relation, limit in (
            ("MSE", *errors, "<=", 1.15),
            ("seconds", seconds, joint_seconds, "<=", 0.1),
        )
    ]


def whole_slices(name: str, part: str, cells: np.ndarray, mode: int) -> Split:
    """Hide every cell of 20% of a mode's entities."""
    length = cells.shape[mode]
    is_hidden = np.random.default_rng(0).permutation(length) < round(0.2 * length)
    shape = [length if k == mode else 1 for k in range(cells.ndim)]
    return datasets.hide(name, part, cells, is_hidden.reshape(shape))


def interpolated(split: Split, mode: int) -> np.ndarray | None:
    """Straight lines between the known cells of each fibre; None if they reach no test cell."""

    def fill(fibre: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(fibre))
        return np.interp(np.arange(len(fibre)), known, fibre[known]) if len(known) else fibre

    predicted = np.apply_along_axis(fill, mode, split.train)[tuple(split.indices.T)]
    is_gap = np.isnan(predicted)
    return None if is_gap.all() else np.where(is_gap, np.nanmean(split.train), predicted)


def with_and_without(split: Split, features: dict[int, np.ndarray], mode: int, metric: str) -> Row:
    row: Row = {"hidden": split.part}
    for name, given in (("without", None), ("with", features)):
        harness.say(f"{split.name}, {split.part}, {name} features")
        model = InfTucker(random_state=0).fit(split.train, features=given)
        row[f"{metric} {name}"] = metrics.scores(split, model.predict(split.indices))[metric]
        ends = model.predict_interval(split.indices, 0.9)
        row[f"coverage {name}"] = metrics.coverage(split.values, *ends)
    lines = interpolated(split, mode)
    if lines is not None:
        row[f"{metric} of linear interpolation"] = metrics.scores(split, lines)[metric]
    return row


def wavelengths(folder: Path) -> list[Row]:
    arrays, cells = datasets.load(folder, "amino"), datasets.tensor(folder, "amino")
    features = {1: arrays["emission_nm"], 2: arrays["excitation_nm"]}
    return [
        with_and_without(whole_slices("amino", part, cells, mode), features, mode, "MSE")
        for mode, part in ((1, "20% of the emissions"), (2, "20% of the excitations"))
    ]


def time_of_day(folder: Path) -> list[Row]:
    cells = datasets.tensor(folder, "birmingham")
    splits = [datasets.dense(folder, "birmingham", part) for part in ("test_rm40", "test_nm40")]
    splits.append(whole_slices("birmingham", "20% of the times of day", cells, 2))
    features = {2: np.arange(cells.shape[2], dtype=float)}
    return [with_and_without(split, features, 2, "RMSE") for split in splits]


PARTS = {
    "fold_in": ("covid_serology: 88 new subjects with half their cells hidden", fold_in),
    "amino": ("amino, with and without its wavelengths (90% intervals)", wavelengths),
    "birmingham": ("birmingham, with and without the time of day (90% intervals)", time_of_day),
}


def main() -> None:
    options = harness.parser(__doc__, data=True, parts=list(PARTS)).parse_args()
    report = Report(options.json)
    for part in options.only:
        title, rows = PARTS[part]
        report.table(title, rows(options.data), part)


if __name__ == "__main__":
    main()
