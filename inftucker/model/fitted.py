"""A model that is not fitted, or whose fit cannot be restored."""

import pickle
import sys


class NotFittedError(ValueError, AttributeError):
    """Raised when a model is used before `fit`."""


def __getattr__(name: str) -> object:
    # A pickled model of an earlier release asks for this name before any other part of its fit.
    if name == "Fitted":
        raise pickle.UnpicklingError(
            "this model was pickled by an earlier inftucker, and a pickle is good only for the "
            "release that made it: unpickle it there, call model.save(path), and open that file "
            "with inftucker.load"
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# Release 0.1 kept that class here, and release 0.2 in a module that is now gone.
sys.modules["inftucker.fitted.record"] = sys.modules[__name__]
