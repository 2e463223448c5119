"""Numbers that were written for a gap."""

import numpy as np
import pytest

from inftucker.detect.codes import suspects

VALUES = np.random.default_rng(0).normal(20, 3, 200)


@pytest.mark.parametrize("code", [-9999, -999.9, 999, -200, -32768, 65535, 1e20, 9.96921e36])
def test_one_usual_code_is_enough(code):
    assert suspects(np.append(VALUES, code)) == [code]


def test_another_far_value_must_repeat():
    assert suspects(np.append(VALUES, 1234.5)) == []
    assert suspects(np.append(VALUES, [1234.5] * 3)) == [1234.5]
    assert suspects(np.append(VALUES, [-1.7e308] * 3)) == [-1.7e308]


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_data_raise_no_suspicion(seed):
    rng = np.random.default_rng(seed)
    for values in (
        np.append(rng.normal(1000, 1, 200), np.zeros(9)),
        np.minimum(rng.normal(90, 9, 200).round(), 99),
        rng.integers(-1, 2, 200).astype(float),
        rng.poisson(np.exp(rng.normal(0, 3, 200))).astype(float),
        np.full(50, -999.0),
        np.array([1, 2, -9999.0]),
        np.zeros(0),
    ):
        assert suspects(values) == []
