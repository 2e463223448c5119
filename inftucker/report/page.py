"""The page: its head, its sections in order, and writing it."""

from collections.abc import Mapping
from importlib import resources
from itertools import chain

from inftucker.data.types import FilePath
from inftucker.io.atomic import atomic_write, check_writable
from inftucker.plot._census import Census
from inftucker.report import (
    check,
    components,
    contents,
    entities,
    fills,
    gaps,
    imputations,
    pictures,
    surprises,
    verdict,
)
from inftucker.report.markup import Markup, element, joined, note, share
from inftucker.results import Results
from inftucker.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write(model: Results, path: FilePath, source: str = "") -> None:
    """Write a fitted model's report to `path`, whole or not at all. `source` names its file."""
    check_writable(path)
    with pictures.drawing():
        page = _coupled_page(model) if model._coupled else _single_page(model, source)
    with atomic_write(path) as stream:
        stream.write(page.encode("utf-8"))


def _single_page(model: Results, source: str) -> str:
    census = Census(model, "a report") if model._state.data is not None else None
    sections = _sections(model, census)
    sections |= {"Components": components.section(model)}
    return _page(verdict.title(model, source), _headline(model, census), sections)


def _coupled_page(model: Results) -> str:
    assert model._coupled is not None
    sections: dict[str, Markup | None] = {"Components": components.section(model)}
    for name, block in model.blocks_.items():
        census = Census(block, "a report")
        parts = [(element("h3", n), own) for n, own in _sections(block, census).items() if own]
        sections[f"Block {name}"] = joined([_headline(block, census), *chain(*parts)])
    lines = (element("p", line) for line in model._coupled.overview())
    return _page(", ".join(map(str, model.blocks_)), joined(lines), sections)


def _sections(model: Results, census: Census | None) -> dict[str, Markup | None]:
    return {
        "What was read": contents.section(model, census),
        "What was chosen": element("pre", model.summary()),
        "Gaps": gaps.section(model, census) if census else None,
        "Self-check": check.section(model, census),
        "Fills": fills.section(model, census) if census else None,
        "Map": fills.map_section(model) if census else None,
        "Imputations": imputations.section(model) if census else None,
        "Entities": entities.section(model),
        "Surprising cells": surprises.section(model, census) if census else None,
    }


def _page(title: str, top: Markup, sections: Mapping[str, Markup | None]) -> str:
    shown = {
        name: (name.lower().replace(" ", "-"), part) for name, part in sections.items() if part
    }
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
        top,
        element("nav", *(element("a", name, href=f"#{key}") for name, (key, _) in shown.items())),
        *(element("section", element("h2", n), part, id=key) for n, (key, part) in shown.items()),
        element("footer", note(f"Written by inftucker {__version__}.")),
    )
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"


def _headline(model: Results, census: Census | None) -> Markup:
    figures = [(" × ".join(f"{n:,}" for n in model.shape_), "shape")]
    if census is not None:
        figures.append(
            (share(census.n_gaps / census.data.size), f"missing: {census.n_gaps:,} cells")
        )
    figures += check.headline(model)
    tiles = (element("div", element("b", value), element("span", name)) for value, name in figures)
    return joined([verdict.section(model), element("div", *tiles, class_="figures")])
