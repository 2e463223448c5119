"""An ensemble and its error bars as part of a header and named arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inftucker.candidates.base import Arrays, EnginePosterior, Header, Posterior, require_shape
from inftucker.candidates.table import POSTERIORS
from inftucker.detect.order import Axis
from inftucker.ensemble.census import N_CLASSES, Census
from inftucker.ensemble.error_bars import ErrorBars, Even, Regression
from inftucker.ensemble.members import Ensemble, Member
from inftucker.ensemble.weights import Weights
from inftucker.likelihoods import NoiseModel
from inftucker.storage.version_2 import Binned, Blend

_POSTERIORS = POSTERIORS | {Blend.kind: Blend}
_ERROR_BARS: dict[str, type[ErrorBars]] = {"even": Even, "regression": Regression, "binned": Binned}


def pack(
    ensemble: Ensemble, bars: ErrorBars | None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header's keys and the arrays."""
    arrays: dict[str, np.ndarray] = {}
    members = []
    for i, (name, posterior, noise) in enumerate(ensemble.members):
        members.append({"name": name, **_pack_posterior(posterior, f"member/{i}", arrays)})
        if i and noise is not None:
            arrays[f"member_noise.{i}"] = noise.parameters
    header: dict[str, Any] = {"members": members, "error_bars": bars and bars.kind, "census": None}
    if bars is not None:
        arrays |= {f"error_bars.{name}": array for name, array in bars.pack().items()}
    if ensemble.weights is not None:
        arrays["weights"] = ensemble.weights.table
    if (census := ensemble.census) is not None:
        header["census"] = {"main_mode": census.main_mode, "modes": list(census.orders)}
        for k, pair in enumerate(zip(census.counts, census.spreads)):
            arrays[f"census.slices.{k}"] = np.array(pair)
        arrays |= {} if census.known is None else {"census.known": census.known}
    return header, arrays


def unpack_members(header: Header, arrays: Arrays, noise: NoiseModel) -> list[Member]:
    """Return the members. The first has this `noise`."""
    members = []
    for i, own in enumerate(header["members"]):
        posterior = _unpack_posterior(own, f"member/{i}", arrays)
        own_noise = None
        if isinstance(posterior, EnginePosterior):
            own_noise = noise.at(arrays[f"member_noise.{i}"]) if i else noise
        members.append(Member(own["name"], posterior, own_noise))
    if members[0].noise is None or len({member.posterior.shape for member in members}) > 1:
        raise ValueError("its members do not fit together")
    return members


def unpack(
    header: Header,
    arrays: Arrays,
    members: list[Member],
    axes: Mapping[int, Axis],
    mode: int | None,
) -> tuple[Ensemble, ErrorBars | None]:
    """Return the ensemble and its error bars. `mode` is the one with units of its own."""
    shape, weights, census, bars = members[0].posterior.shape, None, None, None
    if header["census"] is not None:
        slices, own = [], finite_group(arrays, "census")
        for k, length in enumerate(shape):
            slices.append(own[f"slices.{k}"])
            require_shape([2, length], slices[-1])
        if (known := own.get("known")) is not None:
            require_shape(shape, known := known.astype(bool))
        orders = {
            k: axes[k].order if k in axes else np.arange(shape[k])
            for k in header["census"]["modes"]
        }
        counts, spreads = zip(*slices)
        census = Census(counts, spreads, known, orders, header["census"]["main_mode"])
    if len(members) > 1 or "weights" in arrays:
        weights = Weights(arrays["weights"], mode)
        require_shape(
            [1 if mode is None else shape[mode] + 1, N_CLASSES, len(members)], weights.table
        )
        if census is None or not np.allclose(weights.table.sum(axis=-1), 1):
            raise ValueError("its members do not fit together")
    if header["error_bars"] is not None:
        bars = _ERROR_BARS[header["error_bars"]].unpack(finite_group(arrays, "error_bars"), shape)
    return Ensemble(members, weights, census), bars


def group(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """Return the arrays whose names start with `prefix` and a dot, by the rest of their names."""
    return {
        name.removeprefix(prefix + "."): array
        for name, array in arrays.items()
        if name.startswith(prefix + ".")
    }


def finite_group(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """The same, refusing any that is not finite."""
    own = group(arrays, prefix)
    if not all(np.isfinite(array).all() for array in own.values()):
        raise ValueError("it holds numbers that are not finite")
    return own


def _pack_posterior(posterior: Posterior, prefix: str, arrays: dict[str, np.ndarray]) -> Header:
    """Add its arrays, and those of its parts under their numbers; return its header."""
    header, own, parts = posterior.pack()
    arrays |= {f"{prefix}.{name}": array for name, array in own.items()}
    headers = [_pack_posterior(part, f"{prefix}/{i}", arrays) for i, part in enumerate(parts)]
    return {"kind": posterior.kind, "parts": headers, **header}


def _unpack_posterior(header: Header, prefix: str, arrays: Arrays) -> Posterior:
    parts = [_unpack_posterior(h, f"{prefix}/{i}", arrays) for i, h in enumerate(header["parts"])]
    return _POSTERIORS[header["kind"]].unpack(header, finite_group(arrays, prefix), parts)
