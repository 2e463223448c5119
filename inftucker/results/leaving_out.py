"""What a model would expect of some cells if it had never seen them."""

import copy
from dataclasses import replace

import numpy as np

from inftucker.data.options import AUTO
from inftucker.ops import _threads
from inftucker.results import Results
from inftucker.training import options
from inftucker.training.fit import train
from inftucker.training.inputs import Inputs


def refitted_without(model: Results, cells: np.ndarray) -> Results:
    """Return the model, fitted anew with gaps at some (n, K) `cells`."""
    fitted, other = model._state, copy.copy(model)
    data, findings, shape = fitted.own_data("this"), fitted.findings, fitted.shape
    if findings.symmetric:
        swapped = cells.copy()
        swapped[:, findings.shared] = cells[:, findings.shared[::-1]]
        cells = np.vstack([cells, swapped])
    if data.entries is None:
        places = np.ravel_multi_index(tuple(cells.T), shape)
    else:
        rows = data.entries.indices
        places = np.flatnonzero(np.all([np.isin(a, b) for a, b in zip(rows.T, cells.T)], axis=0))
        wanted = set(map(tuple, cells.tolist()))
        places = places[[tuple(row) in wanted for row in rows[places].tolist()]]
    # Modes go by what the fit found: a coupled block may lack one that the arguments name.
    given = model.get_params()
    noise = options.noise_model(given["likelihood"])
    scale = (
        AUTO
        if findings.units.variables is None and given["scale"] is not None
        else findings.units.variables
    )
    arguments = given | {
        "scale": AUTO,
        "ordered": list(findings.axes),
        "verbose": "never",
    }
    chosen = options.resolve(arguments, noise, shape, fitted.labels)
    features = [fitted.features.get(k, np.zeros((n, 0))) for k, n in enumerate(shape)]
    ranks = [rank or int(not own.size) for rank, own in zip(chosen.ranks, features)]
    chosen = replace(chosen, scale=scale, ranks=ranks, has_sigma=data.variances is not None)
    inputs = Inputs(chosen, noise, data.without(places), fitted.labels, features)
    with _threads.running_on(model.n_threads):
        rng = np.random.default_rng(fitted.seed)
        other._fitted = train(inputs, None, rng, lambda _: None)
    return other
