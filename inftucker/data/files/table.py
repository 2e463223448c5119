"""Long tables: a row per cell, with a column per mode and a column of values."""

import unicodedata
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from inftucker.data.files import arrays, limits
from inftucker.data.files.layout import Row, find_layout
from inftucker.data.files.text import open_text
from inftucker.data.tables.messages import ask_unlisted, listing, option, quoted
from inftucker.data.tables.numerals import parse_values
from inftucker.data.tensor_data import TensorData

# A column with this share of distinct labels, in this many rows or more, is hardly a mode.
_DISTINCT_SHARE = 0.8
_DISTINCT_ROWS = 12


def read_table(
    path: Path,
    *,
    modes: Sequence[str] | None = None,
    value: str | None = None,
    unlisted: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TensorData:
    """Read a long table. Each mode's entities are in the order of their first rows."""
    if isinstance(modes, str):
        raise ValueError(f"modes must be a list of column names, not the one string {modes!r}")
    names = [*(modes or ()), *([] if value is None else [value])]
    with open_text(path, encoding) as text:
        delimiter, header, rows = find_layout(text, names)
        mode_columns, value_column = _columns(header, modes, value)
        coders = [_Coder(header.fields[column]) for column in mode_columns]
        texts, lines = [], array("q")
        for line, fields in rows:
            for coder, column in zip(coders, mode_columns):
                coder.add(fields[column], line)
            texts.append(fields[value_column])
            lines.append(line)
    if not texts:
        raise ValueError(f"no rows follow the header on line {header.line}")
    name = header.fields[value_column]
    values = parse_values(texts, lines, name, delimiter, decimal)
    if value is None:
        _check_are_values(texts, lines, name)
    _check_are_labelled(coders)
    if modes is None:
        _check_are_modes(coders, header)
    indices = np.column_stack([coder.codes for coder in coders])
    shape = tuple(len(coder.labels) for coder in coders)
    only_ones = np.unique(values[~np.isnan(values)]).tolist() == [1]
    if unlisted is None and only_ones and not arrays.lists_every_cell(indices, shape):
        raise ask_unlisted()  # a list of links, whose absent rows are most likely zeros
    return TensorData(
        arrays.listed(indices, values, shape, unlisted or "missing"),
        tuple(coder.mode for coder in coders),
        tuple(tuple(coder.labels) for coder in coders),
        name,
    )


def read_table_cells(path: Path, tensor: TensorData, encoding: str | None = None) -> np.ndarray:
    """Read the (n, K) indices of cells of `tensor`, named by its modes and labels."""
    known = [
        labels if isinstance(labels, range) else {_key(x): i for i, x in enumerate(labels)}
        for labels in tensor.labels
    ]
    cells = array("q")
    with open_text(path, encoding) as text:
        _, header, rows = find_layout(text, tensor.modes)
        columns = [header.fields.index(mode) for mode in tensor.modes]
        for line, fields in rows:
            for mode, labels, column in zip(tensor.modes, known, columns):
                index = _find(fields[column], labels)
                if index is None:
                    span = f" ({labels[0]} to {labels[-1]})" if isinstance(labels, range) else ""
                    raise ValueError(
                        f"line {line}: {quoted(fields[column])} is not among the input's labels "
                        f"for {quoted(mode)}{span}"
                    )
                cells.append(index)
    return np.array(cells).reshape(-1, len(columns))


class _Coder:
    """Numbers the labels of one mode as they appear."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self.labels: list[str] = []
        self.codes = array("q")
        self.first_blank = 0  # the line of the first row without a label
        self._code_of: dict[str, int] = {}

    def add(self, label: str, line: int) -> None:
        if not label:
            self.first_blank = self.first_blank or line
        code = self._code_of.setdefault(_key(label), len(self.labels))
        if code == len(self.labels):
            self.labels.append(label)
        self.codes.append(code)


def _key(label: str) -> str:
    """One spelling for labels that differ only in how an accent or a space is encoded."""
    return label if label.isascii() else unicodedata.normalize("NFC", label).replace("\u00a0", " ")


def _find(label: str, labels: range | dict[str, int]) -> int | None:
    if isinstance(labels, range):
        is_known = label.isdecimal() and len(label) < 20 and int(label) in labels
        return labels.index(int(label)) if is_known else None
    return labels.get(_key(label), labels.get(_key(label.removeprefix("'"))))


def _columns(header: Row, modes: Sequence[str] | None, value: str | None) -> tuple[list[int], int]:
    """The positions of the mode columns and of the value column."""
    names = [name for name in header.fields if name]
    if "" in header.fields[1 : header.fields.index(names[-1])] and modes is None:
        raise ValueError(
            f"a column of the header on line {header.line} has no name: name it, or list the "
            f"modes with {option('modes')}"
        )
    if value is None:
        rest = [name for name in names if name not in (modes or ())]
        if not rest:
            raise ValueError(f"{option('modes')} lists every column: leave out that of the values")
        value = next((name for name in rest if name.lower() == "value"), rest[-1])
    used = [*([name for name in names if name != value] if modes is None else modes), value]
    for name in used:
        if names.count(name) > 1:
            raise ValueError(f"line {header.line} names two columns {quoted(name)}: rename one")
        if used.count(name) > 1:
            raise ValueError(f"column {quoted(name)} is given twice among the modes and the value")
    limits.check_modes(f"the table with the header on line {header.line}", len(used) - 1)
    positions = [header.fields.index(name) for name in used]
    return positions[:-1], positions[-1]


def _check_are_values(texts: list[str], lines: Sequence[int], column: str) -> None:
    """Refuse to take codes such as 007 for the values unasked."""
    for text, line in zip(texts, lines):
        if len(text) > 1 and text[0] == "0" and text.isdecimal():
            raise ValueError(
                f"line {line}: {quoted(text)} in column {quoted(column)} looks like a label: "
                f"name the column of values with {option('value')}"
            )


def _check_are_labelled(coders: list[_Coder]) -> None:
    for coder in coders:
        if coder.first_blank:
            raise ValueError(
                f"line {coder.first_blank} has no label in column {quoted(coder.mode)}: fill it "
                "in, delete the row if it is a total or a note, or choose the columns with "
                f"{option('modes')} and {option('value')}"
            )


def _check_are_modes(coders: list[_Coder], header: Row) -> None:
    """Refuse to take row numbers, notes or a second measurement for a mode unasked."""
    for coder in coders:
        rows, distinct = len(coder.codes), len(coder.labels)
        if rows >= _DISTINCT_ROWS and distinct >= _DISTINCT_SHARE * rows:
            raise ValueError(
                f"column {quoted(coder.mode)} has {distinct:,} labels in {rows:,} rows, so it "
                f"may not be a mode: choose among {listing(map(quoted, header.fields))} (line "
                f"{header.line}) with {option('modes')} and {option('value')}"
            )
