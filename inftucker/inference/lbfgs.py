"""L-BFGS with an L1 penalty on the factors, which it meets with exact zeros."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from inftucker.prior.parameters import Layout, Parameters


def penalty(parameters: Parameters, weight: float) -> float:
    """Return `weight` times the L1 norm of all factors."""
    return weight * sum(
        float(np.abs(v).sum()) for key, v in parameters.items() if key[0] == "factors"
    )


def minimise(
    function: Callable[[Parameters], tuple[float, Parameters]],
    start: Parameters,
    weight: float,
    max_iter: int,
    should_stop: Callable[[float], bool] = lambda value: False,
) -> tuple[Parameters, bool]:
    """Minimise `function` plus `penalty`; return the minimiser, and whether it ended by itself.

    The factors are split as U⁺ − U⁻ with both parts bounded below by 0, where the penalty is
    smooth. `should_stop` sees the value after each iteration.
    """
    layout = Layout(start)
    position = layout.pack(start)
    size, split = len(position), np.flatnonzero(layout.spread(k[0] == "factors" for k in start))
    low, high = layout.bounds()
    low[split] = 0
    negative = np.maximum(-position[split], 0)

    def join(x: np.ndarray) -> Parameters:
        joined = x[:size].copy()
        joined[split] -= x[size:]
        return layout.unpack(joined)

    def penalised(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, by_parameters = function(join(x))
        gradient = layout.pack(by_parameters)
        by_negative = weight - gradient[split]
        gradient[split] += weight
        return value + weight * (x[split].sum() + x[size:].sum()), np.append(gradient, by_negative)

    def after_iteration(intermediate_result: OptimizeResult) -> None:
        if should_stop(intermediate_result.fun):
            raise StopIteration

    result = minimize(
        penalised,
        np.append(np.clip(position, low, high), negative),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(np.append(low, np.zeros(len(split))), np.append(high, high[split]))),
        callback=after_iteration,
        options={"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 1e-13, "maxcor": 20},
    )
    return join(result.x), result.status != 1
