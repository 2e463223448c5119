import dask
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from inftucker import Entries
from inftucker.analysis import remote_folds

SHAPE = (30, 20, 10)


@pytest.mark.parametrize("unlisted", ["missing", "zero"])
def test_each_listed_cell_is_hidden_once_with_its_repeats(unlisted):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(SHAPE, size=(600, 3)), columns=list("ijk"))
    frame["y"] = np.arange(1, 601)
    data = Entries(dask.dataframe.from_pandas(frame, 2), "y", SHAPE, unlisted=unlisted)
    with dask.config.set(scheduler="synchronous"):
        parts = list(remote_folds.split(data, "cells", 2, rng, None))
        tables = [fold.training.indices.compute() for fold in parts]
    assert_array_equal(np.sort(np.concatenate([f.values[f.values > 0] for f in parts])), frame.y)
    for fold, table in zip(parts, tables):
        hidden = set(map(tuple, fold.indices))
        assert hidden == set(map(tuple, table[table.y.isna()][list("ijk")].to_numpy()))
        assert not hidden & set(map(tuple, table.dropna()[list("ijk")].to_numpy()))
        zeros = fold.weights[fold.values == 0].sum()
        assert zeros == pytest.approx(2700 if unlisted == "zero" else 0)
