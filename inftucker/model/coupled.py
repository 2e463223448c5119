"""A fit to several blocks of data on the same samples."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from inftucker.candidates.base import Arrays, Header
from inftucker.ensemble.fitted import Fitted
from inftucker.io.extras import require
from inftucker.io.labels.data_arrays import is_data_array
from inftucker.likelihoods import NoiseModel
from inftucker.storage import archive
from inftucker.storage.members import group
from inftucker.storage.values import decode, encode, encode_any

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class Coupled:
    """Each block has a fit of its own, which the others have informed.

    `places[block][mode's name]` has the mode's number in the block, and the block's entity for
    each of the common ones. `lone` blocks came with one mode. `attrs` are those of a Dataset.
    """

    fits: Mapping[Any, Fitted]
    places: Mapping[Any, Mapping[str, tuple[int, np.ndarray]]]
    explained: Mapping[Any, float]
    lone: tuple[Any, ...] = ()
    attrs: dict[str, Any] | None = None

    def gathered(self, results: Mapping[Any, Any]) -> Any:
        """Return each block's result for its whole grid, in the container that the data came in."""
        first = next(iter(results.values()))
        if isinstance(first, tuple | list):
            each = zip(*results.values())
            return type(first)(self.gathered(dict(zip(results, parts))) for parts in each)
        results = {n: _with_one_mode(own) if n in self.lone else own for n, own in results.items()}
        if self.attrs is None:
            return results
        return require("xarray", "xarray").Dataset(results, attrs=dict(self.attrs))

    def by_samples(self, samples: Any) -> dict[Any, tuple[Fitted, int, np.ndarray]]:
        """Return the blocks as `components.decompose` takes them."""
        first = next(iter(self.places.values()))
        common = [name for name in first if all(name in own for own in self.places.values())]
        if not common or samples not in (None, *common, *(first[name][0] for name in common)):
            raise ValueError(
                f"components need a mode of samples that every block has; those are {common}. For "
                "one block's own, use model.blocks_[name].components()"
            )
        name = next(name for name in common if samples in (None, name, first[name][0]))
        order = np.argsort(first[name][1])
        return {
            b: (self.fits[b], own[name][0], own[name][1][order]) for b, own in self.places.items()
        }

    def overview(self) -> list[str]:
        """Return a sentence on each block."""
        lines = []
        for block, fitted in self.fits.items():
            modes, data = [k for k, _ in self.places[block].values()], fitted.own_data("a summary")
            shared = " and ".join(fitted.labels.mode_phrases[k] for k in modes)
            text = f"{block!r} shares {shared}. The other blocks predict "
            text += f"{self.explained[block]:.0%} of its variation."
            n_absent = np.count_nonzero(data.totals(modes[0], ~np.isnan(data.cells[0])) == 0)
            count = fitted.shape[modes[0]]
            lines.append(
                text
                + f" {n_absent:,} of the {count:,} samples lack it."
                * bool(n_absent and not data.zero_weight)
            )
        return lines


def pack_blocks(coupled: Coupled) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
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


def unpack_blocks(header: Header, arrays: Arrays, noise: Callable[[], NoiseModel]) -> Coupled:
    """Undo `pack_blocks`. `noise` gives a fresh noise model."""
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


def _with_one_mode(result: Any) -> Any:
    if is_data_array(result):
        return result.squeeze(result.dims[-1], drop=True)
    if hasattr(result, "iloc"):
        return result.iloc[:, 0] if result.shape[1] == 1 else result
    return result[..., 0]


def by_block(is_grid: bool = False) -> Callable[[Method], Method]:
    """Let a method of the estimator answer for coupled blocks, with a dict of each one's answer.

    Answers that `is_grid` come in the container of the data instead.
    """

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def answer(model: Any, *given: Any, **named: Any) -> Any:
            if model._coupled is None:
                return method(model, *given, **named)
            bound = inspect.signature(method).bind(model, *given, **named).arguments
            if bound.get("indices") is not None:
                raise ValueError("indices are cells of one block: ask model.blocks_[name] for them")
            results = {n: method(own, *given, **named) for n, own in model.blocks_.items()}
            return model._coupled.gathered(results) if is_grid else results

        return cast(Method, answer)

    return decorate
