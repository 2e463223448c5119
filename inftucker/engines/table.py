"""Every engine, and every kind of posterior that a model file can hold."""

from inftucker.engines import classes, folded
from inftucker.engines.base import Engine, Posterior
from inftucker.engines.blend import Blend
from inftucker.engines.entries import adapter as entries
from inftucker.engines.entries.posterior import EntriesPosterior
from inftucker.engines.grid import engine as grid
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.engines.mirrored import Mirrored
from inftucker.engines.slices.kriged import Kriged
from inftucker.engines.stationary import engine as stationary
from inftucker.engines.stationary.posterior import StationaryPosterior

_TABLE: list[tuple[Engine, type[Posterior]]] = [
    (grid.fit, GridPosterior),
    (entries.fit, EntriesPosterior),
    (stationary.fit, StationaryPosterior),
    (folded.fit, folded.FoldedPosterior),
    (classes.fit, classes.ByClass),
]
_WRAPPERS: list[type[Posterior]] = [Blend, Kriged, Mirrored]

ENGINES = {posterior.kind: engine for engine, posterior in _TABLE}
POSTERIORS = {own.kind: own for own in (*(posterior for _, posterior in _TABLE), *_WRAPPERS)}
