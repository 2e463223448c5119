"""What the inference loops ask of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from inftucker.prior.parameters import Parameters


class Objective(ABC):
    """Something to minimise over `Parameters`."""

    n_observed: float  # the scale of its value

    @abstractmethod
    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return minus the log evidence, or a noisy estimate of it, and its gradient."""

    def evaluate_each(self, draws: Sequence[Parameters]) -> Iterator[tuple[float, Parameters]]:
        """Evaluate each in turn. An engine may share work among them."""
        return map(self.evaluate, draws)
