"""The one reader of results, for `audit`, `compare` and Python."""

import os
import re
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import InputError, listing
from . import long, sources, wide
from .columns import Columns, as_names, key
from .options import MISSING, ReadOptions, suggest
from .records import Records
from .table import Results

SUMMARY = re.compile(rf"(grand )?({wide.SUMMARY_WORDS})( score)?:?")


def read_results(source: Any, **options: Any) -> Results:
    """Read scores from a file (CSV, TSV, xlsx, JSON Lines, npy), an array or a DataFrame.

    The layout may be wide or long. The keywords are the command line's options with underscores,
    such as `expert=`, `drop=` and `lower_is_better=`; docs/files.md lists them. Where the source is
    ambiguous, an `InputError` names the option that settles it.
    """
    checks.known_arguments(options, (field.name for field in fields(ReadOptions)))
    settings = ReadOptions(**{name: value for name, value in options.items() if value is not None})
    checks.one_of("--missing", settings.missing, MISSING)
    checks.one_of("--decimal", settings.decimal or ".", ".,")
    notes: list[str] = []
    try:
        return _read(source, settings, notes)
    except InputError as error:
        hint = f". {sources.UNCOMPUTED_NOTE}" * (sources.UNCOMPUTED_NOTE in notes)
        is_path = isinstance(source, str | os.PathLike)
        raise InputError(f"{source if is_path else 'the table'}: {error}{hint}") from None


def _read(source: Any, options: ReadOptions, notes: list[str]) -> Results:
    columns = Columns(sources.load(source, options, notes))
    dropped = {key(name) for name in as_names(options.drop, columns.names)}
    free = [at for at, name in enumerate(columns.names) if key(name) not in dropped]
    if free[:1] == [0] and columns.starts_with_row_numbers():
        free.remove(0)
        notes.append("The first column only numbers the rows.")
    for condition in [options.where] if isinstance(options.where, str) else options.where:
        columns, used = columns.where(condition)
        free = [at for at in free if at != used]
        notes.append(f"Only rows with {condition}.")
    layout = long if long.is_long(columns, free, options) else wide
    records = layout.read(columns, free, options, notes)
    records = _without_dropped(records, columns.names, options, notes)
    checks.matrix_size(len(records.experts.names), len(records.tasks.names))
    records = _complete(records, options.missing, notes)
    if records.groups is not None:
        records = replace(records, tasks=records.groups)
        notes.append(f"Tasks are pooled by {options.group!r}, so each group counts equally.")
        records = _complete(records, "keep" if options.missing == "keep" else "error", notes)

    scores = records.scores
    low, high = _bounds(records, options, notes)
    if options.lower_is_better:
        scores = np.clip(low + high - scores, low, high)
        notes.append("Lower is better.")
    experts, tasks = records.experts.names, records.tasks.names
    return Results(
        experts, tasks, records.cells, scores, (low, high), options.lower_is_better, tuple(notes)
    )


def _without_dropped(
    records: Records, header: list[str], options: ReadOptions, notes: list[str]
) -> Records:
    """`drop` also names experts and tasks, wherever they stand."""
    labels = records.experts.names + records.tasks.names
    known = header + labels
    keys = {key(name) for name in known}
    drop, keep = as_names(options.drop, known), as_names(options.keep, known)
    for name in drop + keep:
        if key(name) not in keys:
            checks.one_of("column, expert or task", name, known)
    dropped, settled = set(map(key, drop)), set(map(key, drop + keep))
    if summaries := [n for n in labels if SUMMARY.fullmatch(key(n)) and key(n) not in settled]:
        raise InputError(
            f"{listing(summaries)} may be a summary of other scores. "
            f"Try {suggest('drop', summaries)}, or else {suggest('keep', summaries)}"
        )
    if not drop:
        return records
    notes.append(f"Dropped: {listing(drop)}.")
    kept = np.ones(len(records.scores), np.bool_)
    for side in records.experts, records.tasks:
        kept &= np.array([key(name) not in dropped for name in side.names])[side.codes]
    if not kept.any():
        raise InputError("--drop leaves no scores")
    return records.where(kept)


def _complete(records: Records, missing: str, notes: list[str]) -> Records:
    """Records with a score in every cell and no blanks."""
    experts, tasks = records.experts, records.tasks
    shape = len(experts.names), len(tasks.names)
    kept = ~np.isnan(records.scores)
    empty = np.bincount(records.cells[kept], minlength=shape[0] * shape[1]).reshape(shape) == 0
    if kept.all() and not empty.any():
        return records
    if missing == "keep":
        if not kept.any():
            raise InputError("it holds no score")
        return records.where(kept)

    def cells(flat: np.ndarray) -> str:
        named = [
            f"{experts.names[c // shape[1]]!r} on {tasks.names[c % shape[1]]!r}" for c in flat[:4]
        ]
        return ", ".join(named) + (f" and {len(flat) - 4:,} more" if len(flat) > 4 else "")

    bad_experts, bad_tasks = empty.any(axis=1), empty.any(axis=0)
    if empty.any() and missing in ("error", "drop-rows"):
        raise InputError(
            f"scores are missing (empty or NaN) for {cells(np.flatnonzero(empty))}. "
            f"Add --missing drop-experts to leave out {bad_experts.sum():,} of {shape[0]:,} "
            f"experts, or --missing drop-tasks to leave out {bad_tasks.sum():,} of "
            f"{shape[1]:,} tasks"
        )
    if missing == "error":
        raise InputError(
            f"{(~kept).sum():,} rows have no score, in cells that have other scores: "
            f"{cells(np.unique(records.cells[~kept]))}. Add --missing drop-rows to leave them out"
        )
    if skipped := np.count_nonzero(~kept & ~empty.ravel()[records.cells]):
        notes.append(f"Left out {skipped:,} rows that have no score.")
    side, bad = (experts, bad_experts) if missing == "drop-experts" else (tasks, bad_tasks)
    if bad.all():
        raise InputError(f"--missing {missing} leaves nothing: each one lacks a score")
    if bad.any():
        names = listing(side.names[code] for code in np.flatnonzero(bad))
        notes.append(f"Left out for missing scores: {names}.")
    return records.where(kept & ~bad[side.codes])


def _bounds(records: Records, options: ReadOptions, notes: list[str]) -> tuple[float, float]:
    scores = records.scores
    least, most = float(scores.min()), float(scores.max())
    if options.score_range is not None:
        low, high = checks.interval("--score-range", options.score_range)
        if (outside := (scores < low) | (scores > high)).any():
            at = outside.argmax()
            raise InputError(
                f"{records.experts.names[records.experts.codes[at]]!r} scores {scores[at]:g} on "
                f"{records.tasks.names[records.tasks.codes[at]]!r}, outside --score-range "
                f"{low:g} {high:g}: widen it, or --drop a column that is no task"
            )
        return low, high
    if least >= 0 and most <= 1:
        return 0.0, 1.0
    low, high = (least, most) if least < most else (least - abs(least), most + abs(most))
    notes.append(f"The range is taken as {low:g} to {high:g}, as seen; --score-range sets it.")
    return low, high
