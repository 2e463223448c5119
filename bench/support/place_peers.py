"""PyKrige for stations, and statsforecast for forecasts. Each gives its best of a few settings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

Guess = tuple[str, np.ndarray]


def kriged(train: np.ndarray, places: np.ndarray) -> Iterator[Guess]:
    """Ordinary kriging of each day, with a variogram of its own."""
    from pykrige.ok import OrdinaryKriging

    for model in ("exponential", "linear"):
        filled = train.copy()
        for day in filled.T:
            if (known := ~np.isnan(day)).sum() > 2 and not known.all():
                fitted = OrdinaryKriging(*places[known].T, day[known], variogram_model=model)
                day[~known] = fitted.execute("points", *places[~known].T)[0]
        yield f"PyKrige, {model}", filled


def forecasts(train: np.ndarray, period: int) -> Iterator[Guess]:
    """Each series' empty steps at the end, on all the cores."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, SeasonalNaive, Theta

    series, steps = np.nonzero(~np.isnan(train))
    table = pd.DataFrame({"unique_id": series, "ds": steps, "y": train[series, steps]})
    ahead = train.shape[1] - 1 - steps.max()
    for model in (SeasonalNaive(period), Theta(period), AutoETS(period)):
        found, filled = StatsForecast([model], 1, n_jobs=-1).forecast(ahead, table), train.copy()
        filled[found["unique_id"], found["ds"]] = found[str(model)]
        yield str(model), filled
