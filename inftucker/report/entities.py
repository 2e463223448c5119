"""Each mode's entities: in their latent space or, if they have none, by their correlations."""

from inftucker import plot
from inftucker.report import pictures
from inftucker.report.markup import Markup, element, joined, note
from inftucker.results import Results


def section(model: Results) -> Markup:
    images = []
    for k, name in enumerate(model.mode_names_):
        length, rank = model._state.factors(k).shape
        if length < 3:  # two points show nothing
            continue
        ax = pictures.axes(6, 4.8)
        if rank:
            plot.factors(model, k, max_labels=8 if k in model.ordered_ else 30, ax=ax)
        else:
            plot.similarity(model, k, ax=ax)
        images.append(pictures.image(ax, f"The entities of {name}"))
    if not images:
        return Markup()
    text = "Entities that lie close together have similar slices. The axes mean nothing."
    return joined([note(text), element("div", *images, class_="pairs")])
