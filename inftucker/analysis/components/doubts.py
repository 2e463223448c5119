"""What is doubtful about a decomposition, in plain sentences."""

import numpy as np

from inftucker.analysis.components import ranks
from inftucker.analysis.components.decomposition import Decomposition

MIN_COSINE_BETWEEN = -0.8  # below it, two components mostly cancel
MIN_STABILITY = 0.85
MIN_CONSISTENCY = 0.5
MIN_EXPLAINED = 0.8


def about_form(found: Decomposition) -> str:
    """Return why the components are only a rough summary, or nothing if they are more."""
    rank = found.core.rank
    own = next(own for own in found.evidence if own.rank == rank)
    rough = "Read them as a rough summary, and not as the true sources"
    if found.is_clear is not None and found.evidence[0].signal < ranks.MIN_SIGNAL:
        return "no component stands out from the noise, so those shown mean nothing"
    if found.problem.is_matrix:
        return ""
    if found.is_clear is False:
        return (
            f"the tensor is not trilinear, as far as the data show: beyond {rank} "
            f"component{'s' * (rank > 1)}, real variation is left, which further ones do not "
            f"capture cleanly. {rough}"
        )
    if own.core_consistency < (ranks.MIN_CONSISTENCY if found.is_clear else MIN_CONSISTENCY):
        return (
            f"the tensor is not trilinear with {rank} components, or has fewer: they interact, "
            f"with a core consistency of {max(own.core_consistency, 0):.0%}. {rough}"
        )
    if own.explained < MIN_EXPLAINED and not found.is_clear:
        return (
            f"the tensor is not trilinear, or needs more than {rank} component{'s' * (rank > 1)}: "
            f"they leave {1 - own.explained:.0%} of it. Try rank='auto'"
        )
    return ""


def about_components(found: Decomposition) -> list[str]:
    """Return which ones cancel each other, and which change from draw to draw."""
    core, doubts = found.core, []
    if found.problem.is_matrix and core.rank > 1:
        doubts.append(
            "the components of a matrix are not unique: other mixtures of them fit as well, which "
            "the bands do not show"
            + (". These are its principal axes" * (not found.problem.nonnegative))
        )
    for first, second in np.argwhere(np.triu(core.cosines(core) < MIN_COSINE_BETWEEN)) + 1:
        doubts.append(
            f"components {first} and {second} mostly cancel each other, so neither means anything: "
            "use fewer, or nonnegative=True"
        )
    cosines = np.quantile([own.cosines(found.cp).diagonal() for own in found.drawn], 0.2, axis=0)
    if len(unstable := np.flatnonzero(cosines < MIN_STABILITY) + 1):
        names = ", ".join(map(str, unstable))
        doubts.append(
            f"component{'s' * (len(unstable) > 1)} {names} change{'s' * (len(unstable) == 1)} "
            "from one posterior draw to the next: the data do not settle so many. Use fewer"
        )
    for source in found.sources:
        if source.has_scatter:
            doubts.append(
                "a narrow ridge runs aslant through the samples, as Rayleigh or Raman scatter "
                "does. Its cells were left out of the components"
            )
        if (kinds := source.fitted.readout.kinds) is not None and kinds.are("category").any():
            doubts.append("categories cannot be added up, so they take no part, and load 0")
    return list(dict.fromkeys(doubts))
