"""A model that is not fitted, or whose fit cannot be restored."""

import pickle


class NotFittedError(ValueError, AttributeError):
    """Raised when a model is used before `fit`."""


def __getattr__(name: str) -> object:
    # A pickled model of release 0.1 asks for this name before any other part of its fit.
    if name == "Fitted":
        raise pickle.UnpicklingError(
            "this model was pickled by inftucker 0.1, and a pickle is good only for the release "
            "that made it: unpickle it there, call model.save(path), and open that file with "
            "inftucker.load"
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
