"""Bytes to rows: encodings, delimiters and JSON Lines."""

import codecs
import csv
import io
import json
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from ..checks import InputError
from .grid import SAMPLE_ROWS, Grid, from_rows
from .options import ReadOptions

MAX_ROWS = 5_000_000
# The likelier a character is to stand inside a field, the later it comes.
DELIMITERS = "\t;|,"
# Western names have no such runs; other code pages and damaged UTF-8 do.
GARBLED = re.compile(r"[^\x00-\x7f]{3,20}|[ÃÂ][^\x00-\x7f]")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = encoding or marked
    for attempt in [chosen] if chosen else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise InputError(f"unknown --encoding {attempt!r}") from None
        except UnicodeError:
            continue
        if "\0" in text:
            raise InputError("it is not text: save it as CSV, TSV, xlsx, JSON Lines or npy")
        if attempt == "cp1252" and not chosen:
            if garbled := GARBLED.search(text):
                raise InputError(
                    f"it is not UTF-8, and as Windows-1252 it reads {garbled[0]!r}: "
                    "set --encoding, such as cp1251, gbk or cp1252"
                )
            notes.append("Not UTF-8, so read as Windows-1252. If names look wrong, set --encoding.")
        if max(text.count("\n"), text.count("\r")) > MAX_ROWS + SAMPLE_ROWS:
            raise InputError(f"it is past the limit of {MAX_ROWS:,} rows")
        return text
    raise InputError(f"it is not {chosen or 'UTF-8 or Windows-1252'} text: set --encoding")


def delimited(text: str, options: ReadOptions, notes: list[str]) -> Grid:
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n"):
        delimiter, text = delimiter or text[4], text[5:]
    delimiter = delimiter or max(DELIMITERS, key=lambda mark: _regularity(text, mark))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character or 'tab', not {delimiter!r}")
    reader = _reader(text, delimiter)
    rows, lines = [], []
    try:
        for row in reader:
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not valid CSV: {error}") from None
    grid = from_rows(rows, lines, options.header_row, notes)
    grid.decimal_comma_likely = delimiter == ";"
    return grid


def json_lines(text: str) -> Grid:
    # Numbers stay as written, so that a name such as 1e3 survives.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    records: list[Any] = []
    lines: list[int] = []
    whole = text.lstrip().startswith("[")
    for line, record in enumerate([text] if whole else re.split(r"\r\n?|\n", text), 1):
        try:
            if record.strip():
                records.append(decoder.decode(record))
                lines.append(line)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {line} is not valid JSON: {error}") from None
    if whole:
        records, lines = records[0], list(range(1, len(records[0]) + 1))
    for line, record in zip(lines, records, strict=True):
        if not isinstance(record, dict):
            raise InputError(f"line {line} is not a JSON object of names and scores")
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise InputError("it is empty")
    if len(keys) * len(records) > 20 * MAX_ROWS:
        raise InputError(f"it is past the limit of {20 * MAX_ROWS:,} fields")
    columns = [np.array([_plain(record.get(key)) for record in records], object) for key in keys]
    return Grid([key.strip() for key in keys], columns, lines)


def _plain(value: object) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _reader(text: str, delimiter: str) -> Any:
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _regularity(text: str, delimiter: str) -> int:
    """How many of the first rows this delimiter cuts into the same number of fields."""
    try:
        widths = [len(row) for row in islice(_reader(text[: 2**20], delimiter), SAMPLE_ROWS)]
    except csv.Error:
        return 0
    return max(Counter(width for width in widths if width > 1).values(), default=0)
