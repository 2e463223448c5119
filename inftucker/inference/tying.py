"""Modes that are the same entities, and so share their latent vectors."""

from collections.abc import Iterator, Sequence

from inftucker.inference.objective import Objective
from inftucker.prior.parameters import Parameters

_TIED = ("factors", "log_scales")


def untied(parameters: Parameters, shared: Sequence[int]) -> Parameters:
    """Return `parameters` with the first shared mode's given to the others as well."""
    return parameters | {
        (kind, k): parameters[kind, shared[0]]
        for kind in _TIED
        for k in shared[1:]
        if (kind, shared[0]) in parameters
    }


class Tied(Objective):
    """An objective in which only the first of the `shared` modes has latent vectors of its own."""

    def __init__(self, objective: Objective, shared: Sequence[int]) -> None:
        self._objective, self._shared, self.n_observed = objective, shared, objective.n_observed

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        return next(self.evaluate_each([parameters]))

    def evaluate_each(self, draws: Sequence[Parameters]) -> Iterator[tuple[float, Parameters]]:
        first, *others = self._shared
        whole = [untied(parameters, self._shared) for parameters in draws]
        for value, gradient in self._objective.evaluate_each(whole):
            for kind in _TIED:
                gradient[kind, first] = sum(
                    (gradient.pop((kind, k)) for k in others), gradient[kind, first]
                )
            yield value, gradient


def tie(
    objective: Objective, start: Parameters, shared: Sequence[int]
) -> tuple[Objective, Parameters]:
    """Return the objective and the start to learn with."""
    if not shared:
        return objective, start
    own = {key: v for key, v in start.items() if key[0] not in _TIED or key[1] not in shared[1:]}
    return Tied(objective, shared), own
