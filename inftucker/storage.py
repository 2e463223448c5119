"""Opening a saved model."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from inftucker import _memory, _threads
from inftucker.likelihoods import Likelihood
from inftucker.model import InfTucker, archive
from inftucker.model.fitted import Fitted
from inftucker.model.options import noise_model

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    NotImplementedError,
    RuntimeError,
)


def load(path: str | os.PathLike[str], *, likelihood: Likelihood | None = None) -> InfTucker:
    """Open a model that `InfTucker.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : path
    likelihood : Likelihood, optional
        A file holds no code, so a model fitted with your own likelihood needs it again here.
    """
    header, arrays = _read(os.fspath(path))
    if (header.get("likelihood") == "custom") != isinstance(likelihood, Likelihood):
        raise ValueError(
            f"{os.fspath(path)} has the {header.get('likelihood')} likelihood: pass likelihood= "
            "a Likelihood object if, and only if, the model was fitted with one"
        )
    try:
        model = InfTucker(**header["arguments"])
        if likelihood is not None:
            model.likelihood = likelihood
        model._fitted = archive.unpack(
            header, arrays, noise_model(likelihood or header["likelihood"])
        )
        _check_whole(model._fitted)
    except _DAMAGE as error:
        raise ValueError(
            f"{os.fspath(path)} is a damaged model file ({error!r}): save it again"
        ) from error
    return model


def _read(path: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as bundle:
                _memory.require(
                    sum(m.file_size for m in bundle.infolist()),
                    f"unpacking {path}",
                    "open it on a larger one",
                )
                header = json.loads(_member(bundle, "header.npy").item())
                if header["format"] != archive.FORMAT:
                    raise ValueError("it has another program's header")
                is_newer = header["version"] > archive.VERSION
                arrays = (
                    {}
                    if is_newer
                    else {
                        name.removesuffix(".npy"): _member(bundle, name)
                        for name in bundle.namelist()
                    }
                )
        except (*_DAMAGE, OSError) as error:
            raise ValueError(
                f"{path} is not an inftucker model, or is cut short or damaged ({error}): load opens "
                "what InfTucker.save wrote, and read_tensor opens data"
            ) from error
    if is_newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this inftucker reads up to "
            f"{archive.VERSION}: upgrade inftucker"
        )
    return header, arrays


def _member(bundle: zipfile.ZipFile, name: str) -> np.ndarray:
    with bundle.open(name) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _check_whole(fitted: Fitted) -> None:
    grids = [*fitted.posterior.arrays().values()]
    if fitted.data is not None and fitted.data.dense is not None:
        grids.append(fitted.data.dense)
    if any(grid.shape != fitted.shape for grid in grids):
        raise ValueError("its arrays differ in shape")
    numbers = [*fitted.posterior.arrays().values(), *fitted.posterior.draws.mean.values()]
    if not all(np.isfinite(array).all() for array in numbers):
        raise ValueError("it holds numbers that are not finite")
    with _threads.running_on(1):
        fitted.noise.moments(*fitted.latent(np.zeros((1, len(fitted.shape)), np.int64)))
    for k in range(len(fitted.shape)):
        fitted.factors(k)
