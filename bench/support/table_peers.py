"""The peers for mixed tables: MissForest, and chained linear and logistic regressions."""

import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import BayesianRidge, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

_ROUNDS = 4


def has_classes(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def chained(table: pd.DataFrame, by_forests: bool) -> pd.DataFrame:
    """Regress each column on the others in turn. A panel's rows also see the other visits."""
    filled = table.fillna(
        {name: own.mode()[0] if has_classes(own) else own.mean() for name, own in table.items()}
    )
    context = _other_visits(table)
    for _ in range(_ROUNDS):
        for name in table.columns[table.isna().any()]:
            gaps, values = table[name].isna().to_numpy(), table[name].dropna()
            design = np.hstack([_numbers(filled.drop(columns=name)), context])
            learner = _learner(has_classes(values), by_forests)
            with warnings.catch_warnings(action="ignore"):
                learner.fit(design[~gaps], values.to_numpy())
            filled.loc[gaps, name] = learner.predict(design[gaps])
    return filled


def _learner(is_class: bool, by_forests: bool) -> object:
    if by_forests:
        forest = RandomForestClassifier if is_class else RandomForestRegressor
        return forest(100, max_features="sqrt", n_jobs=-1, random_state=0)
    return make_pipeline(
        StandardScaler(), LogisticRegression(C=0.3) if is_class else BayesianRidge()
    )


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Ordered levels as their positions, and a column for each class of a category."""
    parts = []
    for _, own in table.items():
        if not has_classes(own):
            parts.append(own)
        elif own.cat.ordered or len(own.cat.categories) < 3:
            parts.append(own.cat.codes.where(own.notna()))
        else:
            parts.append(pd.get_dummies(own, dtype=float).where(own.notna(), axis=0))
    return pd.concat(parts, axis=1, ignore_index=True)


def _other_visits(table: pd.DataFrame) -> np.ndarray:
    """The subject's mean without this visit, its last value before it, and its next."""
    if table.index.nlevels == 1:
        return np.zeros((len(table), 0))
    values = _numbers(table)
    subjects, known = values.groupby(level=0), values.notna()
    counts = known.groupby(level=0).transform("sum") - known
    means = ((subjects.transform("sum") - values.fillna(0)) / counts.where(counts > 0)).fillna(
        values.mean()
    )
    before = subjects.shift(1).groupby(level=0).ffill().fillna(means)
    after = subjects.shift(-1).groupby(level=0).bfill().fillna(means)
    return np.hstack([means, before, after])
