"""Any source as a header and columns of cells, before anything is taken to mean something."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import InputError

Cells = NDArray[Any]
SAMPLE_ROWS = 60


@dataclass
class Grid:
    """`columns` hold text as written, or numbers where the source has types.

    `lines` numbers the rows for messages. `named` is false where the rows have no names at all.
    """

    header: list[str]
    columns: list[Cells]
    lines: Sequence[int]
    named: bool = True
    decimal_comma_likely: bool = False

    def rows(self, kept: NDArray[np.bool_]) -> "Grid":
        lines = np.asarray(self.lines)[kept].tolist()
        return replace(self, columns=[column[kept] for column in self.columns], lines=lines)


def text_of(cell: object) -> str:
    """A cell as a name."""
    if cell is None or (isinstance(cell, float) and cell != cell):
        return ""
    return (
        unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ").strip().strip("\ufeff\u200b")
    )


def from_rows(
    rows: list[list[Any]], lines: list[int], header_row: int | None, notes: list[str]
) -> Grid:
    """Find the header among rows that are not empty, and turn the rest into columns."""
    if not rows:
        raise InputError("it is empty")
    if header_row == 0:
        header, start = [], 0
    else:
        at = _find_header(rows, lines) if header_row is None else _index_of(header_row, lines)
        header, start = [text_of(cell) for cell in rows[at]], at + 1
        if at:
            notes.append(f"The header is line {lines[at]}; the lines above it were skipped.")
    body, lines = rows[start:], lines[start:]
    if not body:
        raise InputError("it has a header but no rows of scores")
    width = max(map(len, body))
    if header and width > len(header):
        for row, line in zip(body, lines, strict=True):
            if any(map(text_of, row[len(header) :])):
                raise InputError(
                    f"line {line} is ragged: it has {_extent(row)} fields and the header has "
                    f"{len(header)}. Quote names that hold the delimiter, or set --delimiter "
                    "or --header-row"
                )
    if min(map(len, body)) == width:
        table = np.array(body, dtype=object).T
    else:
        table = np.array(list(zip_longest(*body, fillvalue="")), dtype=object)
    blank = np.full(len(body), "", dtype=object)
    names, columns = [], []
    for name, column in zip_longest(header, table):
        column = blank if column is None else column
        if name or any(map(text_of, column)):
            names.append(name or "")
            columns.append(column)
    if header_row == 0:
        named = not is_number(columns[0][0])
        names = ["expert"] * named + [f"t{j}" for j in range(len(names) - named)]
        return Grid(names, columns, lines, named)
    return Grid(names, columns, lines)


def is_number(cell: object) -> bool:
    try:
        return np.isfinite(float(text_of(cell).rstrip("%").replace(",", "."))).item()  # type: ignore[no-any-return]
    except ValueError:
        return False


def _extent(row: list[Any]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if text_of(cell)), default=0)


def _index_of(header_row: int, lines: list[int]) -> int:
    if header_row not in lines:
        raise InputError(f"--header-row {header_row} names an empty or absent line")
    return lines.index(header_row)


def _find_header(rows: list[list[Any]], lines: list[int]) -> int:
    """The first row that is as wide as most. Narrower ones above it are titles."""
    extents = [_extent(row) for row in rows[:SAMPLE_ROWS]]
    frequency = Counter(extent for extent in extents if extent > 1) or Counter([1])
    usual = max(frequency, key=lambda extent: (frequency[extent], extent))
    at = next(index for index, extent in enumerate(extents) if extent >= usual)
    for row, line in zip(rows[:at], lines, strict=False):
        if sum(bool(text_of(cell)) for cell in row) > max(2, usual / 2):
            raise InputError(
                f"the rows are ragged: line {line} has {_extent(row)} fields and line {lines[at]} "
                f"has {extents[at]}. If the shorter one is a title, use --header-row {lines[at]}"
            )
    return at
