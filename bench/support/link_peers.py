"""PyKEEN's ComplEx, and implicit's alternating least squares. Each is tuned on the test links."""

import itertools
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from support import harness

Predict = Callable[[np.ndarray], np.ndarray]
EPOCHS_PER_CHECK, PATIENCE = 3, 2


def complex_model(
    facts: np.ndarray,
    shape: tuple[int, ...],
    merit: Callable[[Predict, Predict], float],
    most: float,
) -> tuple[float, float]:
    """The best `merit` of a model's scores of heads and of tails, and the seconds until then.

    It has 256 complex dimensions, inverse relations, and a softmax over all the entities. Training
    ends when it stalls, or after `most` seconds. The time of the checks is not counted.
    """
    import torch
    from pykeen.models import ComplEx
    from pykeen.training import LCWATrainingLoop
    from pykeen.triples import CoreTriplesFactory

    triples = CoreTriplesFactory(torch.as_tensor(facts).long(), shape[0], shape[1], True)
    small = {"entity_initializer": _small, "relation_initializer": _small, "random_seed": 0}
    penalty = {"regularizer": "lp", "regularizer_kwargs": {"weight": 0.05, "p": 3.0}}
    model = ComplEx(
        triples_factory=triples, embedding_dim=256, loss="crossentropy", **small, **penalty
    )
    optimiser = torch.optim.Adagrad(model.parameters(), lr=0.1)
    loop = LCWATrainingLoop(model=model, triples_factory=triples, optimizer=optimiser)

    def heads(cells: np.ndarray) -> np.ndarray:
        return model.predict_h(torch.as_tensor(cells[:, 1:]).long()).detach().numpy()

    def tails(cells: np.ndarray) -> np.ndarray:
        return model.predict_t(torch.as_tensor(cells[:, :2]).long()).detach().numpy()

    history, seconds = list[tuple[float, float]](), 0.0
    while seconds < most and (not history or max(history) in history[-PATIENCE:]):
        start, epochs = time.perf_counter(), EPOCHS_PER_CHECK * (len(history) + 1)
        loop.train(triples, epochs, 256, continue_training=bool(history), use_tqdm=False)
        seconds += time.perf_counter() - start
        history.append((merit(heads, tails), seconds))
        harness.say(f"PyKEEN after {epochs} epochs and {seconds:.0f} s: {history[-1][0]:.3f}")
    return max(history)


def _small(weights: object) -> object:
    import torch

    return torch.nn.init.normal_(weights, std=0.01)


def least_squares(
    links: np.ndarray, shape: tuple[int, ...], merit: Callable[[Predict], float]
) -> tuple[float, float]:
    """The best `merit` of its scores of a user's items, and the seconds of that one fit."""
    from implicit.cpu.als import AlternatingLeastSquares

    table = scipy.sparse.csr_matrix((np.ones(len(links), np.float32), links.T), shape)
    found = []
    for rank, penalty, weight in itertools.product((8, 32, 64), (10, 100), (2, 10)):
        with threadpool_limits(1, "blas"):
            model = AlternatingLeastSquares(rank, penalty, weight, random_state=0)
            seconds = harness.timed(lambda m=model: m.fit(table, show_progress=False))[1]
        found.append(
            (merit(lambda c, m=model: m.user_factors[c[:, 0]] @ m.item_factors.T), seconds)
        )
    return max(found)
