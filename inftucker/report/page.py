"""The page: its head, its sections in order, and writing it."""

from importlib import resources

import inftucker
from inftucker.data.types import FilePath
from inftucker.io.atomic import atomic_write, check_writable
from inftucker.model import InfTucker
from inftucker.plot._census import Census
from inftucker.report import check, contents, entities, fills, gaps, pictures, surprises
from inftucker.report.markup import Markup, element, note, share

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write(model: InfTucker, path: FilePath) -> None:
    """Write a fitted model's report to `path`, whole or not at all. It needs the plot extra."""
    has_data = model._state.data is not None
    check_writable(path)
    with pictures.drawing():
        page = _page(model, Census(model, "a report") if has_data else None)
    with atomic_write(path) as stream:
        stream.write(page.encode("utf-8"))


def _page(model: InfTucker, census: Census | None) -> str:
    sections = {
        "What was read": contents.section(model, census),
        "What was chosen": element("pre", model.summary()),
        "Gaps": census and gaps.section(model, census),
        "Self-check": check.section(model, census),
        "Fills": census and fills.section(model, census),
        "Entities": entities.section(model),
        "Surprising cells": census and surprises.section(model, census),
    }
    shown = {
        name: (name.lower().replace(" ", "-"), part) for name, part in sections.items() if part
    }
    title = f"Fit to {model._state.labels.value_name or 'a tensor'}"
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", Markup(style)),
    )
    body = element(
        "body",
        element("h1", title),
        _headline(model, census),
        element("nav", *(element("a", name, href=f"#{key}") for name, (key, _) in shown.items())),
        *(element("section", element("h2", n), part, id=key) for n, (key, part) in shown.items()),
        element("footer", note(f"Written by inftucker {inftucker.__version__}.")),
    )
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"


def _headline(model: InfTucker, census: Census | None) -> Markup:
    figures = [(" × ".join(f"{n:,}" for n in model.shape_), "shape")]
    if census is not None:
        figures.append(
            (share(census.n_gaps / census.data.size), f"missing: {census.n_gaps:,} cells")
        )
    figures += check.headline(model)
    tiles = (element("div", element("b", value), element("span", name)) for value, name in figures)
    return element("div", *tiles, class_="figures")
