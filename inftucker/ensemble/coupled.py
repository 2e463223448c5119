"""A fit to several blocks of data on the same samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from inftucker.ensemble.fitted import Fitted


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
        return xr.Dataset(results, attrs=dict(self.attrs))

    @property
    def common_modes(self) -> list[Any]:
        """The names of the modes that every block has."""
        first = next(iter(self.places.values()))
        return [name for name in first if all(name in own for own in self.places.values())]

    def by_samples(self, samples: Any) -> dict[Any, tuple[Fitted, int, np.ndarray]]:
        """Return the blocks as `components.decompose` takes them."""
        first, common = next(iter(self.places.values())), self.common_modes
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


def _with_one_mode(result: Any) -> Any:
    if isinstance(result, xr.DataArray):
        return result.squeeze(result.dims[-1], drop=True)
    if hasattr(result, "iloc"):
        return result.iloc[:, 0] if result.shape[1] == 1 else result
    return result[..., 0]
