"""Stations, scenes and forecasts beside PyKrige and statsforecast; and how the time grows."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from support import harness, place_peers
from support.harness import Report, Row, bar

from inftucker import InfTucker

# The set, its gaps, the power of its error, and the best published or recorded error.
CASES = (
    ("pm10_germany", "stations", 2, 7.392),
    ("ozone_midwest", "stations", 2, 8.802),
    ("heaton", "clouds", 2, 1.53),
    ("madrid", "clouds50", 1, 0.8534),
    ("madrid", "clouds94", 1, 0.9739),
    ("m3_yearly", "future", 1, 2.625),
    ("m3_monthly", "future", 1, 0.8475),
    ("tourism_monthly", "future", 1, 1.409),
)


def fitted(train: np.ndarray, places: np.ndarray | None, seed: int) -> tuple[np.ndarray, float]:
    """Each cell's mean and 90% interval, and the seconds."""

    def answers() -> np.ndarray:
        model = InfTucker(random_state=seed)
        model.fit(train, features=None if places is None else {0: places})
        return np.array([model.predict(), *model.predict_interval(level=0.9)])

    return harness.timed(answers)


def real(folder: Path, name: str, gaps: str, power: int, best: float, seeds: int) -> Row:
    harness.say(f"{name} {gaps}")
    arrays, test = np.load(folder / f"{name}.npz"), np.load(folder / "cases.npz")[f"{name}.{gaps}"]
    truth = arrays["tensor"].astype(float)
    train, places = np.where(test, np.nan, truth), arrays.get("xy0", arrays.get("coords0"))
    places = places if gaps == "stations" else None

    def error(guesses: np.ndarray) -> float:
        return float(np.mean(np.abs(guesses - truth)[test] ** power) ** (1 / power)) / best

    ((mean, lower, upper), seconds), *others = (fitted(train, places, s) for s in range(seeds))
    row = {"set": name, "gaps": gaps, "error": error(mean), "seconds": seconds}
    row["coverage"] = float(np.mean(((lower <= truth) & (truth <= upper))[test]))
    row["other seeds"] = ", ".join(f"{error(own[0]):.2f}" for own, _ in others)
    peers: Iterator[place_peers.Guess] = iter(())
    if gaps == "future":
        peers = place_peers.forecasts(train, 12 if "monthly" in name else 1)
    elif places is not None:
        peers = place_peers.kriged(train, places.astype(float))
    found, start = [], time.perf_counter()
    for peer, filled in peers:
        found.append((error(filled), peer, time.perf_counter() - start))
        start = time.perf_counter()
    return row | dict(zip(("its error", "peer", "its seconds"), min(found, default=())))


def growth() -> list[Row]:
    """Made-up fields, read at sites of which a tenth are empty, or under clouds."""
    rng, rows = np.random.default_rng(0), []

    def sites(count: int) -> float:
        places = rng.random((count, 2))
        waves = np.cos(places @ rng.normal(0, 8, (2, 60)) + rng.uniform(0, 7, 60))
        train = rng.normal(waves @ rng.normal(size=(60, 100)), 1)
        train[: count // 10] = np.nan
        return fitted(train, places, 0)[1]

    def pixels(count: int) -> float:
        field, clouds = gaussian_filter(rng.normal(size=(2, *[round(count**0.5)] * 2)), (0, 6, 6))
        train = rng.normal(field, 0.005)
        return fitted(np.where(clouds > clouds.std() / 2, np.nan, train), None, 0)[1]

    for call, count in ((sites, 100), (sites, 300), (pixels, 10_000), (pixels, 100_000)):
        few, many = call(count), call(10 * count)
        row = {"of": call.__name__, "count": count, "seconds": few, "ten times as many": many}
        rows.append(row | {"ratio": many / few, "bar": bar(many / few, "<=", 15)})
    return rows


def main() -> None:
    parser = harness.parser(
        __doc__, data=True, parts=(*dict.fromkeys(c[0] for c in CASES), "growth")
    )
    parser.add_argument("--seeds", type=harness.at_least_one, default=3)
    options = parser.parse_args()
    report = Report(options.json)
    warnings.filterwarnings("ignore", "the fit cannot vouch")  # only the test cells are scored
    rows = [real(options.data / "new", *c, options.seeds) for c in CASES if c[0] in options.only]
    report.table("Errors over the best published or recorded one", rows, "real")
    report.table("Ten times the data", growth() if "growth" in options.only else [], "growth")


if __name__ == "__main__":
    main()
