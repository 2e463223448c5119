"""Coupled blocks as a JSON header and named arrays, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, Header
from inftucker.ensemble.coupled import Coupled
from inftucker.likelihoods import NoiseModel
from inftucker.storage import archive
from inftucker.storage.members import group
from inftucker.storage.values import decode, encode, encode_any


def pack(coupled: Coupled) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header's account of the blocks, and their arrays."""
    headers, arrays = [], dict[str, np.ndarray]()
    for i, (name, fitted) in enumerate(coupled.fits.items()):
        header, own = archive.pack(fitted)
        own |= {f"places.{k}": order for k, order in coupled.places[name].values()}
        arrays |= {f"block/{i}.{key}": array for key, array in own.items()}
        modes = {mode: k for mode, (k, _) in coupled.places[name].items()}
        about = {"name": encode(name), "modes": modes, "is_lone": name in coupled.lone}
        headers.append(header | about | {"explained": coupled.explained[name]})
    about = {"likelihood": headers[0]["likelihood"], "attrs": encode_any(coupled.attrs)}
    return about | {"blocks": headers}, arrays


def unpack(header: Header, arrays: Arrays, noise: Callable[[], NoiseModel]) -> Coupled:
    """Undo `pack`. `noise` gives a fresh noise model."""
    fits, places, explained, lone = {}, {}, {}, []
    for i, own in enumerate(header["blocks"]):
        name, parts = decode(own["name"]), group(arrays, f"block/{i}")
        fits[name], explained[name] = archive.unpack(own, parts, noise()), float(own["explained"])
        places[name] = {mode: (k, parts[f"places.{k}"]) for mode, k in own["modes"].items()}
        for k, order in places[name].values():
            if not np.array_equal(np.sort(order), np.arange(fits[name].shape[k])):
                raise ValueError("its blocks do not fit together")
        lone += [name] * own["is_lone"]
    return Coupled(fits, places, explained, tuple(lone), decode(header["attrs"]))
