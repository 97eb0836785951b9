"""Files, arrays and DataFrames as a `Grid`."""

import io
import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..checks import InputError, listing
from . import text
from .grid import Grid, from_rows, text_of
from .numbers import could_be_score
from .options import ReadOptions

MAX_BYTES = 256 * 2**20
ZIP, NPY, OLD_EXCEL = b"PK\x03\x04", b"\x93NUMPY", b"\xd0\xcf\x11\xe0"
UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
UNCOMPUTED_NOTE = "Some formulas have no saved value: open and save the workbook to compute them."


def load(source: Any, options: ReadOptions, notes: list[str]) -> Grid:
    if isinstance(source, pd.DataFrame):
        return _frame(source)
    if not isinstance(source, str | os.PathLike):
        return _array(source)
    data = _bytes(Path(source))
    if data.startswith(ZIP):
        return _workbook(data, options, notes)
    if data.startswith(NPY):
        return _array(_npy(Path(source)))
    if data.startswith(OLD_EXCEL):
        raise InputError("it is an old or encrypted Excel file: save it as xlsx or CSV")
    if data.startswith(b"SQLite format"):
        raise InputError("it is a database: if it is a journal, run `active-rank export` first")
    decoded = text.decode(data, options.encoding, notes)
    start = "".join(decoded[:200].split())
    if Path(source).suffix.lower() in (".jsonl", ".ndjson") or start.startswith(('{"', "[{")):
        return text.json_lines(decoded)
    return text.delimited(decoded, options, notes)


def _bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot open it: {error.strerror}") from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(f"it is past the limit of {MAX_BYTES // 2**20} MiB")
    return data


def _npy(path: Path) -> Any:
    try:
        # Mapped, so that the shape is checked before any memory is claimed.
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"it is not a plain npy array (pickles are not loaded): {error}") from None


def _array(source: Any) -> Grid:
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("its rows are ragged") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or not array.size:
        raise InputError(
            "an array must hold numbers, as experts x tasks or experts x tasks x repeats, "
            f"not {array.dtype} of shape {array.shape}"
        )
    checks.whole_number("the number of scores", array.size, 1, checks.MAX_CELLS)
    scores = np.array(array, dtype=np.float64)
    if scores.ndim == 2:
        header = [f"t{j}" for j in range(scores.shape[1])]
        return Grid(header, list(scores.T), range(1, len(scores) + 1), named=False)
    expert, task, _ = np.indices(scores.shape).reshape(3, -1)
    experts = np.array([f"e{i}" for i in range(scores.shape[0])], object)[expert]
    tasks = np.array([f"t{j}" for j in range(scores.shape[1])], object)[task]
    columns = [experts, tasks, scores.ravel()]
    return Grid(["expert", "task", "score"], columns, range(1, scores.size + 1))


def _frame(frame: pd.DataFrame) -> Grid:
    if frame.empty:
        raise InputError("it is empty")
    checks.whole_number("the number of rows", len(frame), 1, text.MAX_ROWS)
    header = [_label(name) for name in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    index = frame.index
    if any(name is not None for name in index.names) or index.dtype.kind not in "iu":
        header = [text_of(name) for name in index.names] + header
        columns = [_cells(index.get_level_values(at)) for at in range(index.nlevels)] + columns
    elif all(column.dtype != object for column in columns):
        return Grid(header, columns, range(1, len(frame) + 1), named=False)
    return Grid(header, columns, range(1, len(frame) + 1))


def _label(name: object) -> str:
    return "/".join(map(text_of, name)) if isinstance(name, tuple) else text_of(name)


def _cells(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return np.where(pd.isna(column), "", column.to_numpy(dtype=object))


def _workbook(data: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks past the limit of {MAX_BYTES // 2**20} MiB")
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        if any(UNCOMPUTED.search(archive.read(name)) for name in sheets):
            notes.append(UNCOMPUTED_NOTE)
        with warnings.catch_warnings():
            # They concern styles and extensions, which we do not read.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet: Any = _sheet(book, options.sheet, notes)
            rows, lines = [], []
            for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
                if any(map(text_of, row)):
                    rows.append(["" if cell is None else cell for cell in row])
                    lines.append(line)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a readable xlsx workbook: {error}") from None
    return from_rows(rows, lines, options.header_row, notes)


def _sheet(book: Any, wanted: str | None, notes: list[str]) -> Any:
    for sheet in book.worksheets:
        # The stored size is often wrong, and would silently cut rows off.
        sheet.reset_dimensions()
    if wanted is not None:
        return book[checks.one_of("sheet", wanted, book.sheetnames)]
    filled = list(filter(_holds_a_table, book.worksheets))
    if len(filled) > 1:
        titles = listing(sheet.title for sheet in filled)
        raise InputError(f"it has several sheets ({titles}): choose one with --sheet")
    chosen = (filled or book.worksheets)[0]
    if len(book.worksheets) > 1:
        notes.append(f"Read the sheet {chosen.title!r}.")
    return chosen


def _holds_a_table(sheet: Any) -> bool:
    """A sheet of notes has no number beside other cells."""
    return any(
        sum(map(bool, cells := [text_of(cell) for cell in row])) > 1
        and any(map(could_be_score, cells))
        for row in sheet.iter_rows(values_only=True)
    )
