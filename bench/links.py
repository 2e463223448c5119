"""Links and ratings on their published splits, beside PyKEEN and implicit."""

from pathlib import Path

import numpy as np
from support import harness, link_peers
from support.harness import Report, Row
from support.link_peers import Predict

from inftucker import Entries, InfTucker

GRAPHS, RATINGS = ("umls", "kinships", "codex_s", "wn18rr"), ("douban", "flixster")
MAX_RANKED, MAX_PAIRS, N_QUERIES = 500, 5e6, 1000


class Split:
    """The cells `given` to a model, and those of the `test`."""

    def __init__(self, folder: Path, name: str) -> None:
        self.arrays = dict(np.load(folder / "links" / f"{name}.npz"))
        parts = [self.arrays[part] for part in ("train", "valid") if part in self.arrays]
        self.given, self.test = np.vstack(parts).astype(int), self.arrays["test"].astype(int)
        self.shape = tuple(self.arrays["shape"].tolist())
        self._facts = np.ravel_multi_index(np.vstack([self.given, self.test]).T, self.shape)

    def every(self, cells: np.ndarray, mode: int) -> np.ndarray:
        """Each cell with each entity of `mode`."""
        found = np.repeat(cells[:, None], self.shape[mode], axis=1)
        found[..., mode] = np.arange(self.shape[mode])
        return found.reshape(-1, len(self.shape))

    def mrr(self, rows: dict[int, Predict]) -> float:
        """The filtered mean reciprocal rank, given the scores of whole rows along some modes."""
        facts, ranks = np.random.default_rng(0).permutation(self.test), []
        facts = facts[:MAX_RANKED] if len(facts) * max(self.shape) > MAX_PAIRS else facts
        for mode, scored in rows.items():
            for part in np.array_split(facts, len(facts) // 50 + 1):
                places = np.ravel_multi_index(self.every(part, mode).T, self.shape)
                scores = scored(part).reshape(len(part), -1)
                leads = np.sign(scores - np.take_along_axis(scores, part[:, [mode]], 1)) + 1
                leads[np.isin(places, self._facts).reshape(leads.shape)] = 0
                ranks.append(1 + leads.sum(axis=1) / 2)
        return float(np.mean(1 / np.concatenate(ranks)))


def ranked(split: Split, ends: tuple[int, ...]) -> Row:
    """Our figures. With two `ends`, they are the same entities."""
    model = InfTucker(likelihood="probit", shared=ends if len(ends) > 1 else None, random_state=0)
    data = Entries(split.given, np.ones(len(split.given)), split.shape, unlisted="zero")
    seconds = harness.timed(lambda: model.fit(data))[1]
    queries = dict(enumerate(split.test[:N_QUERIES, :-1].T))
    return {
        "MRR": split.mrr({k: lambda c, k=k: model.predict(split.every(c, k)) for k in ends}),
        "claimed": model.validation_.ranking["mrr"],
        "popularity": model.validation_.baselines["popularity"],
        "seconds": seconds,
        "top, seconds": harness.timed(lambda: model.top(queries))[1],
    }


def rated(split: Split) -> Row:
    data = Entries(split.given, split.arrays["train_values"], split.shape, unlisted="missing")
    model, seconds = harness.timed(lambda: InfTucker(random_state=0).fit(data))
    truth, (lower, upper) = split.arrays["test_values"], model.predict_interval(split.test)
    return {
        "RMSE": float(np.mean((model.predict(split.test) - truth) ** 2) ** 0.5),
        "coverage": float(np.mean((lower <= truth) & (truth <= upper))),
        "seconds": seconds,
    }


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=(*GRAPHS, *RATINGS))
    parser.add_argument("--pykeen", nargs="*", default=["codex_s"], help="the graphs to run it on")
    parser.add_argument("--most", type=float, default=900, help="seconds for it, on each graph")
    options = parser.parse_args()
    report, graphs, ratings, lists = Report(options.json), [], [], []
    for name in options.only:
        harness.say(name)
        split = Split(options.data, name)
        if name in RATINGS:
            ratings.append({"set": name} | rated(split))
            peer = link_peers.least_squares(
                split.given, split.shape, lambda f, s=split: s.mrr({1: f})
            )
            lists.append(
                {"set": name} | ranked(split, (1,)) | dict(zip(("ALS", "its seconds"), peer))
            )
            continue
        graphs.append({"set": name} | ranked(split, (0, 2)))
        if name in options.pykeen:
            peer = link_peers.complex_model(
                split.given, split.shape, lambda h, t, s=split: s.mrr({0: h, 2: t}), options.most
            )
            graphs[-1] |= dict(zip(("PyKEEN", "its seconds"), peer))
    report.table("Knowledge graphs: the filtered MRR of heads and tails", graphs, "graphs")
    report.table("Ratings", ratings, "ratings")
    report.table("Which items a user rates: their filtered MRR", lists, "lists")


if __name__ == "__main__":
    main()
