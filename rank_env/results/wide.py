"""The wide layout: a row for each expert and a column for each task, or transposed."""

import re
from collections import Counter

import numpy as np

from ..arrays import Floats
from ..checks import InputError, listing
from . import numbers
from .columns import EXPERT_WORDS, TASK_WORDS, Columns, as_names, key
from .grid import is_number
from .options import ReadOptions, suggest
from .records import Labels, Records

SUMMARY_WORDS = "average|avg|mean|overall|total|sum|median"
NO_TASK = re.compile(
    rf"(?<![a-z])({SUMMARY_WORDS}|rank|params?|parameters|[gmt]?flops|cost|price|latency|std"
    r"|stderr|unnamed)(?![a-z])"
    r"|^(model[ _])?(id|index|size|year|date|time|#|column \d+)( ?\(.*\))?$"
)


def read(columns: Columns, free: list[int], options: ReadOptions, notes: list[str]) -> Records:
    grid = columns.grid
    row_role, column_role = ("task", "expert") if options.transpose else ("expert", "task")
    group = columns.find(options.group)
    if group and not options.transpose:
        raise InputError("--group needs a row for each task: a long file, or --transpose")
    kept = {key(name) for name in as_names(options.keep, columns.names)}
    free = [at for at in free if at not in group]
    name_columns = _name_columns(columns, free, options)
    # Where no name repeats, a column called "run" may well be a task, and is asked about below.
    repeats = [at for at in columns.numbering_repeats(free) if key(columns.names[at]) not in kept]
    numbering, size = repeats, len(grid.lines)
    if not name_columns or len(columns.labels(name_columns)[1]) == size:
        repeats = []
    data = [at for at in free if at not in name_columns + repeats]
    if not data:
        raise InputError("it has no column of scores: check --delimiter and --drop")
    names = [columns.names[at] for at in data]
    _check_header(columns, name_columns, names, options)
    texts = [at for at in data if not columns.holds_scores(at)]
    suspects = [at for at in data if at not in texts and NO_TASK.search(key(columns.names[at]))]
    suspects += [at for at in numbering if at in data and at not in texts]
    suspects = [at for at in suspects if key(columns.names[at]) not in kept]

    if name_columns:
        rows = Labels(*columns.labels(name_columns))
    else:
        rows = Labels(np.arange(size), [f"{row_role[0]}{row}" for row in range(size)])
    if not grid.named and options.transpose and names == [f"t{j}" for j in range(len(names))]:
        names = [f"e{i}" for i in range(len(names))]
    twins = len(rows.names) < size and not repeats
    _refuse_doubts(columns, name_columns, texts, suspects, twins, options)

    def where(position: int) -> str:
        return f"line {grid.lines[position // len(data)]}, column {names[position % len(data)]!r}"

    cells = np.stack([grid.columns[at] for at in data], axis=1).ravel()
    scores = numbers.parse(cells, options, grid.decimal_comma_likely, where)
    if name_columns:
        _refuse_odd_values(scores.reshape(size, -1), names, kept, column_role, options)

    notes.append(f"Wide layout: a row for each {row_role} and a column for each {column_role}.")
    if repeats:
        notes.append(f"Rows that differ in {columns.names[repeats[0]]!r} are repeats.")
    records = Records(
        Labels(np.repeat(rows.codes, len(data)), rows.names),
        Labels(np.tile(np.arange(len(data)), size), names),
        scores,
        _stretched(Labels(*columns.labels(group)), len(data)) if group else None,
    )
    return records.transposed() if options.transpose else records


def _stretched(labels: Labels, times: int) -> Labels:
    return Labels(np.repeat(labels.codes, times), labels.names)


def _name_columns(columns: Columns, free: list[int], options: ReadOptions) -> list[int]:
    if options.task and not options.transpose:
        raise InputError("--task needs --expert (a long file) or --transpose (a row for each task)")
    if given := columns.find(options.task or options.expert):
        return given
    of_experts, of_tasks = columns.called(EXPERT_WORDS, free), columns.called(TASK_WORDS, free)
    if called := (of_tasks or of_experts if options.transpose else of_experts or of_tasks):
        return called[:1]
    if not columns.grid.named or not free:
        return []
    first = free[0]
    untitled = not columns.grid.header[first] or key(columns.names[first]).startswith("unnamed")
    if untitled or not columns.holds_scores(first):
        return [first]
    if texts := [at for at in free if not columns.holds_scores(at)]:
        return texts[:1]
    if all(map(is_number, columns.grid.header)):
        raise InputError("its first row is all numbers: if it has no header, add --header-row 0")
    raise InputError(
        f"its first column, {columns.names[first]!r}, holds numbers. If they are names, add "
        f"{suggest('expert', [columns.names[first]])}; if not, add a column of names"
    )


def _check_header(
    columns: Columns, name_columns: list[int], names: list[str], options: ReadOptions
) -> None:
    settled = options.header_row is not None or options.expert or options.task
    corner = [at for at in name_columns if columns.grid.header[at]]
    if corner and not settled and not columns.called(EXPERT_WORDS + TASK_WORDS, corner):
        numeric = all(map(numbers.could_be_score, names))
        if numeric and not (all(map(str.isdigit, names)) and len(set(names)) == len(names) > 2):
            raise InputError(
                "its first row looks like scores: add --header-row 0 if it has no header, "
                f"or {suggest('expert', [columns.names[corner[0]]])} if that row is the header"
            )
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"several columns are called {listing(twice)}: rename or --drop them")


def _refuse_doubts(
    columns: Columns,
    name_columns: list[int],
    texts: list[int],
    suspects: list[int],
    twins: bool,
    options: ReadOptions,
) -> None:
    """Raise every doubt about the columns at once, with the options that settle them all."""

    def names(ats: list[int]) -> list[str]:
        return [columns.names[at] for at in ats]

    doubts, fixes = [], []
    role = "task" if options.transpose else "expert"
    if not (options.transpose or options.expert) and columns.called(TASK_WORDS, name_columns):
        doubts.append(f"the column {listing(names(name_columns))} says that its rows are tasks")
        fixes.append("--transpose")
    if twins and texts and len(columns.names) - len(texts) == 2:
        score = next(at for at in range(len(columns.names)) if at not in name_columns + texts)
        if is_number(columns.names[score]):
            raise InputError("its first row looks like scores: add --header-row 0")
        raise InputError(
            "it looks like a row for each score. Name the columns, such as "
            f"{suggest('expert', names(name_columns))} {suggest('task', names(texts[:1]))} "
            f"{suggest('score', names([score]))}"
        )
    if twins:
        codes, labels = columns.labels(name_columns)
        doubts.append(f"the {role} {labels[np.bincount(codes).argmax()]!r} has several rows")
        unique = [at for at in texts if len(columns.labels([*name_columns, at])[1]) == len(codes)]
        if not unique:
            raise InputError(
                f"{doubts[-1]}: if they are repeats, number them in a column called 'run'; "
                "if each row is one score, set --expert, --task and --score"
            )
        fixes.append(suggest(role, names(name_columns + unique[:1])))
        texts = [at for at in texts if at != unique[0]]
    if texts:
        doubts.append(f"there is text, not scores, in {listing(names(texts))}")
    if suspects:
        doubts.append(f"{listing(names(suspects))} may be no scores (if they are, --keep them)")
    if texts or suspects:
        fixes.append(suggest("drop", names(texts + suspects)))
    if doubts:
        raise InputError(f"{'; '.join(doubts)}. Try {' '.join(fixes)}")


def _refuse_odd_values(
    table: Floats, names: list[str], kept: set[str], role: str, options: ReadOptions
) -> None:
    """Catch columns that are no scores, and whose names do not give them away."""
    doubts: dict[str, str] = {}
    largest = np.nan_to_num(np.abs(table)).max(axis=0)
    scale = next((top for top in (1, 100) if (largest <= top).mean() >= 2 / 3), np.inf)
    for at in np.flatnonzero(largest > 3 * scale).tolist() if options.score_range is None else ():
        doubts[names[at]] = f"reaches {largest[at]:g} where most columns stay within {scale}"
    complete = table[~np.isnan(table).any(axis=1)]
    for at in {0, len(names) - 1} if min(complete.shape) >= 3 else ():
        column, others = complete[:, at], np.delete(complete, at, axis=1)
        closeness = 0.02 * np.abs(others - others.mean(axis=1, keepdims=True)).mean()
        for summary in "mean", "sum":
            if np.abs(column - getattr(others, summary)(axis=1)).max() < closeness > 1e-9:
                doubts[names[at]] = f"is the {summary} of the other columns"
    if odd := [name for name in doubts if key(name) not in kept]:
        raise InputError(
            f"the column {odd[0]!r} {doubts[odd[0]]}, so it may be no {role}. "
            f"Try {suggest('drop', odd)}, or else {suggest('keep', odd)}"
        )
