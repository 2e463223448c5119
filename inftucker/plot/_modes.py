"""What a model learned about the entities of one mode."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from inftucker.data import checks
from inftucker.data.types import ModeName
from inftucker.plot import _callouts, _canvas, _colours, _places
from inftucker.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MOST_POINTS = 20_000
_SHORT_MODE = 30


def factors(
    model: Results,
    mode: ModeName = 0,
    *,
    color: "ColorType | ArrayLike | None" = None,
    max_labels: int = 30,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a mode's entities in their latent space, with their labels.

    Only distances matter in that space, so this shows the plane that keeps most of them: the
    first two principal axes, on one scale. Beyond 20,000 entities it draws an even selection.

    Parameters
    ----------
    model : Results
    mode : int or str
    color : matplotlib colour, or one item per entity, optional
        Numbers and dates get a colour bar, and categories a legend. Text counts as categories
        unless all of it names colours. A pandas series is lined up with the mode's labels. By
        default, an ordered mode is coloured along its order.
    max_labels : int
        The most entities to name. Those far from the others come first. The title says how many
        are named, if not all.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = model._state
    k = fitted.labels.mode_number(mode)
    vectors, max_labels = fitted.factors(k), checks.whole("max_labels", max_labels, 0)
    length, rank = vectors.shape
    if rank == 0:
        raise ValueError(f"mode {mode!r} has rank 0, and so no latent space: plot its similarity")
    points, shares = _principal_plane(vectors)
    named = _callouts.far_apart(points, max_labels)
    rows = np.union1d(_canvas.spaced(length, _MOST_POINTS), named)
    if color is None and k in model.ordered_:
        colouring = _colours.along(fitted, k)
    else:
        colouring = _colours.given(color, fitted.labels, k, length)

    axes: Axes = _canvas.axes(ax, (6, 5))
    size = float(np.clip(4000 / length, 4, 36))
    is_named = np.isin(rows, named)
    dots = axes.scatter(
        points[rows, 0],
        points[rows, 1],
        s=np.where(is_named, max(size, 16), size),
        linewidths=0,
        rasterized=length > 2000,
        **colouring.style(rows),
    )
    dots.set_alpha(np.where(is_named, 0.9, np.clip(1000 / length, 0.3, 0.9)).tolist())
    axes.margins(0.16)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel(f"latent axis 1 ({shares[0]:.0%} of the variance)")
    axes.set_ylabel(f"latent axis 2 ({shares[1]:.0%})" if rank > 1 else "")
    if rank == 1:
        axes.set_yticks([])
    colouring.explain(axes, dots)
    title = axes.set_title(_canvas.title(fitted.labels, k, len(rows), length), **_canvas.AS_TEXT)
    n_named = _callouts.write(axes, points[named], _canvas.texts(fitted.labels, k, named))
    if max_labels and n_named < length:
        title.set_text(f"{title.get_text()}: {n_named:,} of {len(rows):,} named")
    return axes


def _principal_plane(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 2) coordinates, and each axis's share of the variance."""
    centred = np.pad(vectors - vectors.mean(axis=0), ((0, 0), (0, max(2 - vectors.shape[1], 0))))
    variances, directions = np.linalg.eigh(centred.T @ centred)
    points = centred @ directions[:, :-3:-1]
    points *= np.where(points.max(axis=0) < -points.min(axis=0), -1, 1)  # the same on any LAPACK
    return points, np.maximum(variances[:-3:-1], 0) / (variances.sum() or 1)


def similarity(
    model: Results,
    mode: ModeName = 0,
    *,
    cluster: bool | None = None,
    max_entities: int = 300,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the learned correlation between the slices of a mode's entities.

    Parameters
    ----------
    model : Results
    mode : int or str
    cluster : bool, optional
        Put similar entities side by side. By default, if there are over 30 and the mode has
        neither order nor features.
    max_entities : int
        Of a longer mode, this many are drawn, evenly spaced.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = model._state
    k = fitted.labels.mode_number(mode)
    length = fitted.shape[k]
    rows = _places.spaced(fitted, k, checks.whole("max_entities", max_entities))
    rows = _places.in_order(fitted, k, rows)
    matrix = np.clip(fitted.similarity(k, rows), -1, 1)
    if cluster is None:
        cluster = length > _SHORT_MODE and not (k in model.ordered_ or model.length_scales_[k].size)
    if cluster and len(rows) > 2:
        order = _clustered(matrix)
        rows, matrix = rows[order], matrix[np.ix_(order, order)]

    axes: Axes = _canvas.axes(ax, (6.4, 5.4))
    is_signed = matrix.min() < -0.1
    image = axes.imshow(
        matrix,
        cmap="RdBu_r" if is_signed else "viridis",
        vmin=-1 if is_signed else min(matrix.min(), 0.9),
        vmax=1,
        interpolation="nearest",
    )
    for axis in (axes.xaxis, axes.yaxis):
        _canvas.name_entities(axis, fitted.labels, k, rows, length)
    _canvas.colour_bar(axes, image, "correlation")
    axes.grid(False)
    return axes


def _clustered(correlations: np.ndarray) -> np.ndarray:
    from scipy.cluster import hierarchy  # slow to import, and needed only here

    distances = np.sqrt(1 - correlations[np.triu_indices(len(correlations), 1)])
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(correlations) <= 500)
    return hierarchy.leaves_list(tree)
