"""Opening a saved model."""

import os
from functools import partial

from inftucker.likelihoods import Likelihood
from inftucker.model.estimator import InfTucker
from inftucker.storage import archive, blocks, reading
from inftucker.training.options import noise_model


def load(path: str | os.PathLike[str], *, likelihood: Likelihood | None = None) -> InfTucker:
    """Open a model that `InfTucker.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : path
    likelihood : Likelihood, optional
        A file holds no code, so a model fitted with your own likelihood needs it again here.

    Raises
    ------
    ValueError
        If the file is not a model, is cut short or damaged, or is of a newer format.
    """
    path = os.fspath(path)
    header, arrays = reading.read(path)
    is_custom = header.get("likelihood") == "custom"
    if is_custom and not isinstance(likelihood, Likelihood):
        raise ValueError(
            f"{path} was fitted with a Likelihood of your own, and a file holds no code: pass an "
            "instance of it as likelihood="
        )
    if likelihood is not None and not is_custom:
        raise ValueError(
            f"{path} has the built-in {header.get('likelihood')} likelihood: leave out likelihood="
        )
    with reading.damage_to(path):
        model = InfTucker(**header["arguments"])
        if is_custom:
            model.set_params(likelihood=likelihood)
        noise = partial(noise_model, likelihood if is_custom else header["likelihood"])
        if "blocks" in header:
            model._coupled = blocks.unpack(header, arrays, noise)
        else:
            model._fitted = archive.unpack(header, arrays, noise())
        for fitted in model._coupled.fits.values() if model._coupled else [model._state]:
            reading.check_whole(fitted)
    return model
