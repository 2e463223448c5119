"""`top` against sorting every prediction."""

import numpy as np
import pandas as pd
import pytest
import toy

from inftucker import Entries
from inftucker.cli import main

RNG = np.random.default_rng(0)
STARS = np.clip(np.round(3 + RNG.normal(size=(30, 2)) @ RNG.normal(size=(2, 25))), 1, 5)
KNOWN = RNG.random(STARS.shape) < 0.4
USERS, FILMS = np.nonzero(KNOWN)
TABLE = pd.DataFrame({"user": [f"u{i:02}" for i in USERS], "film": [f"f{j:02}" for j in FILMS]})
TABLE["value"] = STARS[KNOWN]


@pytest.mark.parametrize("block", [7, 60, 2**18])
@pytest.mark.parametrize("listed", [False, True])
def test_each_query_gets_its_best_cells(block, listed, monkeypatch):
    monkeypatch.setattr("inftucker.results.best._BLOCK", block)
    model = toy.fit(Entries(np.argwhere(KNOWN), STARS[KNOWN], STARS.shape, unlisted="missing"))
    scores = np.where(KNOWN & (not listed), -np.inf, model.predict())
    found = model.top({0: [4, 0, 4]}, 3, listed=listed)
    assert found.iloc[:, 0].tolist() == np.repeat([4, 0, 4], 3).tolist()
    np.testing.assert_allclose(found.score, -np.sort(-scores[[4, 0, 4]])[:, :3].ravel(), rtol=1e-6)
    np.testing.assert_allclose(scores[tuple(found.iloc[:, :2].to_numpy().T)], found.score, 1e-6)
    assert model.top({}, 1, listed=listed).score.item() == pytest.approx(scores.max())


def test_labels_the_command_and_mistakes(tmp_path):
    model = toy.default(TABLE)
    found = model.top({"user": "u03"}, 100)
    assert list(found) == ["user", "film", "score"] and len(found) == (~KNOWN[3]).sum()
    model.save(tmp_path / "m.npz")
    words = ["top", str(tmp_path / "m.npz"), "-n", "4", "-o", str(tmp_path / "t.csv"), "--for"]
    assert main([*words, "user=u03"]) == 0 and main([*words, "user=nobody"]) == 1
    assert pd.read_csv(tmp_path / "t.csv").film.tolist() == found.film[:4].tolist()
    assert model.top({"user": []}).empty
    for given, message in [
        ({"user": "nobody"}, "not an entity"),
        ({"user": "u03", "film": "f01"}, "fewer"),
        ({"user": ["u01", "u02"], "film": ["f01"] * 3}, "equally long"),
        ("u03", "needs a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.top(given)
