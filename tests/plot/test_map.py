"""Fills over the places."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose

from inftucker import plot

DATA = toy.case("gaussian", (8, 6, 5)).data.copy()
DATA[:3, 2, 1] = np.nan


def test_stations_are_drawn_where_they_are_with_their_fills(tmp_path):
    places = pd.DataFrame({"lat": np.arange(8.0) + 50, "lon": np.arange(8.0)[::-1]})
    model = toy.fit(DATA, features={0: places})
    left, right = plot.map(model, {1: 2, 2: 1})
    (dots, rings), is_gap = left.collections, np.isnan(DATA[:, 2, 1])
    assert_allclose(dots.get_offsets(), places[["lon", "lat"]])
    assert_allclose(dots.get_array(), model.impute()[:, 2, 1])
    assert len(rings.get_offsets()) == np.sum(~is_gap) < 8
    doubts = model.predict(return_std=True)[1][is_gap, 2, 1]
    assert_allclose(right.collections[0].get_array()[is_gap], doubts)
    model.report(tmp_path / "fit.html")
    assert 'id="map"' in (tmp_path / "fit.html").read_text("utf-8")
    with pytest.raises(ValueError, match="fixes the places themselves"):
        plot.map(model, {0: 2, 2: 1})


def test_a_grid_is_drawn_with_north_up():
    coords = {"longitude": np.arange(6) * 2.5, "latitude": 60 - np.arange(5.0)}
    model = toy.fit(xr.DataArray(DATA, coords, ("day", "longitude", "latitude")))
    mesh = plot.map(model, {"day": 3})[0].collections[0]
    assert_allclose(mesh.get_array(), model.impute()[3].T[::-1])


def test_data_with_no_places_are_refused():
    with pytest.raises(ValueError, match="a map needs numbers at places"):
        plot.map(toy.model())
