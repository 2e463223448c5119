"""Components beside TensorLy, and coupled blocks beside MOFA2 and ridge regression.

components  Hide cells of amino and dorrit. Compare each method's non-negative components with its
            own on the complete data, and with the known concentrations. TensorLy's are the best
            fit of four starts; its time is that of one, with its default settings.
ranks       Find the rank of made-up tensors of ranks 2 to 7, with noise and gaps.
coupled     Hide one block for each fifth of the samples in turn. The error is the RMSE in each
            column's standard deviations.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from support import block_peers, cache, datasets, harness
from support.block_peers import Blocks

from inftucker import InfTucker

CASES = [("amino", 0.5, 0), ("amino", 0.98, 0), ("dorrit", 0.5, 0), ("dorrit", 0.9, 0.3)]
LOST_BLOCKS = [
    ("tcga_breast", "protein"),
    ("tcga_breast", "mirna"),
    ("coupled_serology", "second"),
    ("coupled_serology", "third"),
    ("potato", "Sensory"),
]


def paired(scores: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(-scores)[1]


def tensorly_fit(data: np.ndarray, rank: int, seed: int, **options: object) -> list[np.ndarray]:
    from tensorly.decomposition import non_negative_parafac

    start, mask = np.nan_to_num(data, nan=np.nanmean(data)), ~np.isnan(data) * 1.0
    fit = non_negative_parafac(start, rank, init="random", mask=mask, random_state=seed, **options)
    return list(fit.factors)


def tensorly_best(data: np.ndarray, rank: int) -> list[np.ndarray]:
    fits = [tensorly_fit(data, rank, seed, n_iter_max=500) for seed in range(4)]
    best = min(fits, key=lambda own: np.nansum((data - np.einsum("ir,jr,kr", *own)) ** 2))
    return [factor / np.linalg.norm(factor, axis=0) for factor in best]


def agreement(whole: list[np.ndarray], found: list[np.ndarray]) -> tuple[float, np.ndarray]:
    cosines = np.prod([a.T @ b for a, b in zip(whole, found)], axis=0)
    order = paired(cosines)
    return cosines[range(len(order)), order].mean(), order


def components(folder: Path, name: str, hidden: float, noise: float, seed: int) -> harness.Row:
    arrays, rng = datasets.load(folder, f"{name}_truth"), np.random.default_rng(seed)
    tensor, truth = arrays["tensor"] / np.nanstd(arrays["tensor"]), arrays["truth"]
    rank, is_hidden = truth.shape[1], rng.random(tensor.shape) < hidden
    data = np.where(is_hidden, np.nan, tensor + noise * rng.standard_normal(tensor.shape))
    whole = InfTucker(random_state=0).fit(tensor).components(rank, True).factors
    parts = (model := InfTucker(random_state=0).fit(data)).components(rank, True)
    match, order = agreement(whole, parts.factors)
    amounts = np.corrcoef(truth.T, parts.factors[0].T)[:rank, rank:]
    held = [
        np.mean((low[:, order] - 1e-4 <= own) & (own <= high[:, order] + 1e-4))
        for own, low, high in zip(whole, parts.lower, parts.upper)
    ]
    times = harness.race(
        {"own": lambda: model.components(rank, True), "peer": lambda: tensorly_fit(data, rank, 0)}
    )
    return {
        "case": f"{name}, {hidden:.0%} hidden" + ", noise" * bool(noise),
        "match": match,
        "TensorLy's": agreement(tensorly_best(tensor, rank), tensorly_best(data, rank))[0],
        "concentrations": amounts[range(rank), paired(amounts)].min(),
        "bands hold": np.mean(held),
        "rank found": model.components().rank,
        "time over TensorLy's": times["own"] / times["peer"],
    }


def ranks(seed: int) -> harness.Row:
    rng, right = np.random.default_rng(seed), []
    for i in range(36):
        rank, shape = i % 6 + 2, [(20, 18, 15), (30, 25, 12), (15, 40, 30)][i // 6 % 3]
        draw = rng.standard_normal if i % 4 < 2 else rng.random
        tensor = np.einsum(
            "ir,jr,kr,r", *(draw((n, rank)) for n in shape), rng.uniform(0.5, 1.5, rank)
        )
        noise, hidden = (0.1, 0.3) if i < 18 else (0.2, 0.5)
        data = tensor / tensor.std() + noise * rng.standard_normal(shape)
        model = InfTucker(random_state=0).fit(data, mask=rng.random(shape) > hidden)
        right.append(model.components().rank == rank)
    return {"tensors": len(right), "ranks found": sum(right)}


def blocks_of(folder: Path, name: str) -> Blocks:
    arrays = datasets.load(folder, name)
    if "block" not in arrays:
        return {key: arrays[key].astype(float) for key in ("tensor", "second", "third")}
    names = enumerate(arrays["block_names"])
    return {str(n): arrays["tensor"][:, arrays["block"] == b].astype(float) for b, n in names}


def block_error(
    blocks: Blocks, lost: str, fill: Callable[..., np.ndarray], seed: int
) -> harness.Row:
    truth, misses = blocks[lost], []
    for rows in np.array_split(np.random.default_rng(seed).permutation(len(truth)), 5):
        gappy = truth.copy()
        gappy[rows] = np.nan
        misses.append((fill(blocks | {lost: gappy}, lost) - truth)[rows] / np.nanstd(truth, 0))
    return {"error": np.nanmean(np.concatenate(misses) ** 2) ** 0.5}


def coupled(folder: Path, name: str, lost: str, seed: int, kept: cache.Cache) -> harness.Row:
    methods = {
        cache.our_build(): lambda blocks, lost: (
            InfTucker(random_state=0).fit(blocks).impute()[lost]
        ),
        "MOFA2": block_peers.mofa,
        "ridge": block_peers.ridge,
    }
    error = partial(block_error, blocks_of(folder, name), lost, seed=seed)
    own, mofa, ridge = (
        kept.get(f"{name} {lost} {seed}, {method}", partial(error, fill))["error"]
        for method, fill in methods.items()
    )
    row: harness.Row = {"lost block": f"{name}, {lost}", "error": own, "MOFA2": mofa}
    return row | {"ridge": ridge, "over the best": own / min(mofa, ridge)}


def main() -> None:
    parser = harness.parser(__doc__, data=True, parts=("components", "ranks", "coupled"))
    parser.add_argument("--seed", type=int, default=0)
    cache.add_option(parser)
    arguments = parser.parse_args()
    report, kept = harness.Report(arguments.json), cache.Cache(arguments.cache)
    folder, seed = arguments.data, arguments.seed
    warnings.simplefilter("ignore")
    if "components" in arguments.only:
        report.table("Components", [components(folder, *case, seed) for case in CASES])
    if "ranks" in arguments.only:
        report.table("Ranks", [ranks(seed)])
    if "coupled" in arguments.only:
        report.table("Coupled", [coupled(folder, *case, seed, kept) for case in LOST_BLOCKS])


if __name__ == "__main__":
    main()
