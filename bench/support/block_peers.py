"""Peers that fill a block which some samples lack, from the other blocks."""

import contextlib
import io

import numpy as np

Blocks = dict[str, np.ndarray]


def _standardised(blocks: Blocks) -> Blocks:
    tables = {name: own.reshape(len(own), -1) for name, own in blocks.items()}
    return {n: (t - np.nanmean(t, 0)) / (np.nanstd(t, 0) + 1e-12) for n, t in tables.items()}


def _in_units(scores: np.ndarray, block: np.ndarray) -> np.ndarray:
    return scores.reshape(block.shape) * np.nanstd(block, 0) + np.nanmean(block, 0)


def ridge(blocks: Blocks, lost: str) -> np.ndarray:
    """The other blocks count alike, and leaving out one sample at a time sets the penalty."""
    from sklearn.linear_model import RidgeCV

    tables = _standardised(blocks)
    target = tables.pop(lost)
    design = np.hstack([np.nan_to_num(own) / np.sqrt(own.shape[1]) for own in tables.values()])
    known = ~np.isnan(target).all(axis=1)
    model = RidgeCV(np.logspace(-3, 3, 19)).fit(design[known], np.nan_to_num(target[known]))
    return _in_units(model.predict(design), blocks[lost])


def mofa(blocks: Blocks, lost: str, n_factors: int = 15) -> np.ndarray:
    """MOFA2 (Argelaguet et al. 2020), on standardised columns."""
    from mofapy2.run.entry_point import entry_point

    tables = {
        n: own[:, np.nanstd(own, 0) > 0] if n != lost else own
        for n, own in _standardised(blocks).items()
    }
    with contextlib.redirect_stdout(io.StringIO()):
        run = entry_point()
        run.set_data_options(scale_views=False)
        run.set_data_matrix([[own] for own in tables.values()], ["gaussian"] * len(tables))
        run.set_model_options(factors=n_factors)
        run.set_train_options(iter=300, convergence_mode="fast", seed=0)
        run.build()
        run.run()
    latent, weights = (run.model.nodes[name].getExpectation() for name in "ZW")
    return _in_units(latent @ weights[list(tables).index(lost)].T, blocks[lost])
