"""Every kind of posterior that a fit can make, by its name in a model file."""

from inftucker.candidates.base import Posterior
from inftucker.candidates.links.posterior import LinkPosterior
from inftucker.candidates.mirrored import Mirrored
from inftucker.candidates.mixed import BySlots
from inftucker.candidates.plain import Completion
from inftucker.candidates.process.classes import ByClass
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.candidates.process.folded import FoldedPosterior
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.candidates.ratings.candidate import RatingsPosterior
from inftucker.candidates.slices.kriged import Kriged
from inftucker.candidates.stationary.posterior import StationaryPosterior

_KINDS: list[type[Posterior]] = [
    GridPosterior,
    EntriesPosterior,
    StationaryPosterior,
    FoldedPosterior,
    ByClass,
    Kriged,
    Mirrored,
    Completion,
    BySlots,
    LinkPosterior,
    RatingsPosterior,
]
POSTERIORS = {own.kind: own for own in _KINDS}
