import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose

from inftucker import Entries, InfTucker, NotFittedError, TensorData
from inftucker.plot._census import Census
from inftucker.plot._diagnostics import of_self_check
from inftucker.report import check, gaps, markup, pictures, surprises, write

HOSTILE = '<script>"&$\\x{$\x00'


class Page(HTMLParser):
    """The tags of some HTML, its addresses, and the text of its tables' rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.rows, self.text = set(), [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.text += data
        if self.lasttag in ("td", "th"):
            self.rows[-1].append(data)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built, but not lettered and rendered, which takes most of a report's time."""
    monkeypatch.setattr(pictures, "image", lambda ax, description: markup.element("img"))
    monkeypatch.setattr("inftucker.plot._canvas.name_entities", lambda *arguments: None)
    monkeypatch.setattr("inftucker.plot._callouts.write", lambda ax, points, names: len(names))


def test_a_page_is_self_contained_and_labels_stay_text(tmp_path):
    data = np.where(np.eye(2, 3), np.nan, toy.signal((2, 3)))
    labels = (HOSTILE, "水"), range(3)
    model = toy.fit(TensorData(data, (HOSTILE, "b"), labels, HOSTILE))
    model.report(tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text("utf-8"))
    assert "script" not in page.tags and HOSTILE[:-1] in page.text
    images = [address for address in page.addresses if not address.startswith("#")]
    assert len(images) >= 5 and not plt.get_fignums()
    for address in images:
        svg = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert not any("script" in node.tag for node in ElementTree.fromstring(svg).iter())
        assert not re.search(rb'href="(?!#|data:)', svg)
    assert markup.visible(model.summary()) in page.text


def test_binary_data_with_a_self_check(undrawn, tmp_path):
    write(toy.model("probit"), tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text("utf-8"))
    assert f"missing: {toy.case('probit').hidden.sum()} cells" in page.text
    assert ["this model", markup.number(toy.model("probit").validation_.rmse)] in page.rows
    *cell, observed, _, _ = page.rows[-15]
    assert float(observed) == toy.case("probit").data[tuple(map(int, cell))]


def test_a_sparse_tensor_needs_no_grid(undrawn, tmp_path):
    shape, rng = (9000, 9000, 9000), np.random.default_rng(0)
    values = np.r_[np.ones(40), np.full(10, np.nan)]
    data = Entries(rng.integers(shape, size=(50, 3)), values, shape, unlisted="zero")
    model = toy.fit(data, likelihood="probit", engine="entries", inference="map", max_iter=1)
    write(model, tmp_path / "fit.html")
    text = Page((tmp_path / "fit.html").read_text("utf-8")).text
    assert "missing: 10 cells" in text and f"{9000**3 - 50:,} count as zeros" in text


def test_the_self_check_of_real_values(undrawn):
    model = toy.model()
    rows = Page(check.section(model, None)).rows
    assert rows[2] == ["slice means", markup.number(model.validation_.baselines["slice means"])]
    curve, ranks = of_self_check(model), model.validation_.ranks
    assert_allclose(curve.happened, [np.mean(abs(ranks - 0.5) < c / 2) for c in curve.claimed])


def test_the_map_has_each_pixels_share_of_the_data():
    model = toy.model()
    down, across = gaps.Bins.of(model, 0, 5), gaps.Bins.of(model, 2, 100)
    expected = 1 - toy.case().hidden.reshape(5, 2, 8, 6).mean(axis=(1, 2))
    assert_allclose(gaps.shares(Census(model, ""), down, across), expected)


def test_a_wrong_value_in_a_small_variable_heads_the_surprises():
    data = toy.case(shape=(24, 20, 6)).full * [1e-3, 1, 1, 1, 1, 1e4]
    data[3, 4, 0] += 0.015
    model = toy.learn(data, scale=2)
    first = Page(surprises.section(model, Census(model, ""))).rows[1]
    assert first[:3] == ["3", "4", "0"] and float(first[3]) == pytest.approx(data[3, 4, 0], 0.01)


def test_a_failure_leaves_the_old_page(tmp_path, monkeypatch):
    path = tmp_path / "fit.html"
    path.write_text("old")
    with pytest.raises(NotFittedError):
        write(InfTucker(), path)
    monkeypatch.setattr(gaps, "section", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write(toy.model(), path)
    with pytest.raises(FileNotFoundError):
        write(toy.model(), tmp_path / "absent" / "fit.html")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_numbers_keep_the_digits_that_matter():
    assert [markup.number(x, 0.004) for x in (1013.2512, 0.5)] == ["1013.2512", "0.5"]
    assert [markup.share(x) for x in (0, 3e-5, 0.5, 0.9993)] == ["0%", "0.003%", "50%", "99.93%"]


def test_classes_keep_their_names(undrawn, tmp_path):
    words = np.array(["<b>", "dog", "eel"])[np.digitize(toy.signal((20, 12)), [-0.5, 0.5])]
    write(toy.fit(words, likelihood="categorical"), tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text("utf-8"))
    assert ["<b>", str(np.sum(words == "<b>"))] in [row[:2] for row in page.rows]
    row, column, observed, _, _ = page.rows[-15]
    assert observed == words[int(row), int(column)] and "got the right class" in page.text


def test_the_verdict_the_title_and_a_value_that_the_model_had_followed(tmp_path):
    rng = np.random.default_rng(0)
    series = np.sin(np.arange(300) / 15) * [[1], [50]] + rng.normal(0, 0.01, (2, 300)) * [[1], [50]]
    truth, series[0, 100] = series[0, 100], 1.0
    series[:, 5::13] = np.nan
    table = pd.DataFrame(series.T, pd.date_range("2024", periods=300, name="day"), ["air", "flow"])
    toy.default(table).report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text()
    assert '<h1>air, flow by day</h1><p class="verdict' in text
    assert text.index(">flow</td>") < text.index("<nav")
    cells = re.findall(r"<td[^>]*>([^<]*)", text.partition('id="surprising-cells"')[2])
    assert cells[1:3] == ["air", "1"] and float(cells[3]) == pytest.approx(truth, abs=0.06)
