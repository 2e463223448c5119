"""Every engine, and every kind of posterior that a model file can hold."""

from inftucker.candidates.base import Engine, Posterior
from inftucker.candidates.blend import Blend
from inftucker.candidates.mirrored import Mirrored
from inftucker.candidates.process import classes, folded
from inftucker.candidates.process.entries import adapter as entries
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.candidates.process.grid import engine as grid
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.candidates.slices.kriged import Kriged
from inftucker.candidates.stationary import engine as stationary
from inftucker.candidates.stationary.posterior import StationaryPosterior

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
