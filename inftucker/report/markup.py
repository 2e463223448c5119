"""HTML built from text. Only what these functions return is taken for markup."""

import html
import math
from collections.abc import Iterable, Sequence

_VOID = ("img", "meta")


class Markup(str):
    """HTML that is ready for the page. Any other string is escaped on its way in."""


def element(name: str, /, *children: str, **attributes: str) -> Markup:
    """An underscore in an attribute's name is a hyphen, or at its end nothing."""
    spelled = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    end = "" if name in _VOID else f"{joined(children)}</{name}>"
    return Markup(f"<{name}{spelled}>{end}")


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(p if isinstance(p, Markup) else html.escape(visible(p)) for p in parts))


def visible(text: str) -> str:
    """Replace control characters, which XML forbids and which can turn a line's text around."""
    return "".join(c if c.isprintable() or c in "\n\xa0\u200c\u200d" else "\ufffd" for c in text)


def note(text: str) -> Markup:
    return element("p", text, class_="note")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], n_text: int = 1) -> Markup:
    """The columns after the first `n_text` hold numbers, and are set to the right."""

    def line(tag: str, cells: Sequence[str]) -> Markup:
        kinds = ["text"] * n_text + ["number"] * len(cells)
        return element("tr", *(element(tag, c, class_=kind) for c, kind in zip(cells, kinds)))

    body = element("tbody", *(line("td", row) for row in rows))
    return element(
        "div", element("table", element("thead", line("th", header)), body), class_="wide"
    )


def number(value: float, finest: float = 0.0) -> str:
    """Four digits, or as many as it takes to show a difference of `finest`."""
    if not math.isfinite(value):
        return "–"
    digits = 4
    if value and 0 < finest < math.inf:
        digits = min(max(math.ceil(math.log10(abs(value)) - math.log10(finest)) + 2, 3), 15)
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def share(part: float) -> str:
    """A percentage that is never rounded to none or all."""
    if 0 < part < 0.01:
        return f"{100 * part:.2g}%" if part >= 1e-6 else "under 0.0001%"
    if 0.99 < part < 1:
        return f"{100 * part:.2f}%" if part < 0.9999 else "over 99.99%"
    return f"{part:.0%}"
