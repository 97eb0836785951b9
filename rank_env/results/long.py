"""The long layout: a row for each score."""

import re

import numpy as np

from ..checks import InputError, listing
from . import numbers
from .columns import EXPERT_WORDS, SAMPLE, TASK_WORDS, Columns
from .grid import text_of
from .options import ReadOptions, suggest
from .records import Labels, Records

SCORE_WORDS = ("score", "accuracy", "acc", "result", "value", "correct", "reward", "auc", "passed")
KIND_WORDS = ("metric", "measure", "split", "subset", "set", "phase", "setting", "variant")
LOSS = re.compile(r"loss|(?<![a-z])(err|error|r?mse|mae|[wc]er|perplexity|ppl|regret)(?![a-z])")


def is_long(columns: Columns, free: list[int], options: ReadOptions) -> bool:
    if options.score or (options.expert and options.task):
        return True
    experts = columns.find(options.expert) or columns.called(EXPERT_WORDS, free)
    tasks = columns.find(options.task) or columns.called(TASK_WORDS, free)
    if tasks and columns.called(["score"], free):
        return True
    if not (experts and tasks):
        return False
    # A wide file may have a task that happens to be called "question" or "game".
    repeated = len(columns.labels(experts[:1])[1]) < len(columns.grid.lines)
    return repeated or not columns.holds_scores(tasks[0])


def read(columns: Columns, free: list[int], options: ReadOptions, notes: list[str]) -> Records:
    grid = columns.grid
    group = columns.find(options.group)
    expert, task, score = map(columns.find, (options.expert, options.task, options.score))
    free = [at for at in free if at not in expert + task + score + group]
    expert = expert or _only("expert", columns.called(EXPERT_WORDS, free), columns)
    task = task or _only("task", columns.called(TASK_WORDS, free) or group, columns)
    free = [at for at in free if at not in expert + task]
    (at,) = _only("score", score or [_score_column(columns, free)], columns)
    if len({*expert, *task, at}) < len(expert) + len(task) + 1:
        raise InputError("--expert, --task and --score must name different columns")

    def names(ats: list[int]) -> str:
        return listing(columns.names[at] for at in ats)

    notes.append(f"Long layout: experts in {names(expert)}, tasks in {names(task)}, ")
    notes[-1] += f"scores in {names([at])}."
    if unused := [other for other in free if other != at]:
        notes.append(f"Columns not used: {names(unused)}.")
    if mixed := _mixes(columns, at, unused):
        notes.append(f"Warning: {names([at])} mixes the metrics {names(mixed)}.")

    def where(row: int) -> str:
        return f"line {grid.lines[row]}, column {columns.names[at]!r}"

    records = Records(
        Labels(*columns.labels(expert)),
        Labels(*columns.labels(task)),
        numbers.parse(grid.columns[at], options, grid.decimal_comma_likely, where),
        Labels(*columns.labels(group)) if group else None,
    )
    _refuse_false_repeats(columns, unused, records)
    if LOSS.search(columns.names[at].lower()) and not options.lower_is_better:
        notes.append(f"Warning: if less {names([at])} is better, add --lower-is-better.")
    return records.transposed() if options.transpose else records


def _refuse_false_repeats(columns: Columns, unused: list[int], records: Records) -> None:
    """Rows of one cell that differ in a metric or a split measure different things."""
    for at in unused:
        if columns.called(KIND_WORDS, [at]) and not columns.holds_scores(at):
            codes, kinds = columns.distinct(at)
            if len(np.unique(records.cells * len(kinds) + codes)) > len(np.unique(records.cells)):
                name = columns.names[at]
                raise InputError(
                    f"rows of one expert and task differ in {name!r} ({listing(kinds)}). "
                    f"Choose one, such as {suggest('where', [f'{name}={kinds[0]}'])}, "
                    f"or pool them as repeats with {suggest('drop', [name])}"
                )


def _only(role: str, candidates: list[int], columns: Columns) -> list[int]:
    if len(candidates) != 1:
        names = listing([columns.names[at] for at in candidates] or columns.names, 12)
        raise InputError(f"which column holds the {role}? Choose from {names} with --{role}")
    return candidates


def _score_column(columns: Columns, free: list[int]) -> int:
    if len(named := columns.called(["score"], free)) == 1:
        return named[0]
    repeats = columns.numbering_repeats(free)
    candidates = [at for at in free if at not in repeats and columns.holds_scores(at)]
    if not candidates:
        raise InputError("no column holds scores: name one with --score")
    if len(candidates) == 1:
        return candidates[0]
    likely = columns.called(SCORE_WORDS, candidates) or candidates
    mixed = {at: _mixes(columns, at, [o for o in candidates if o != at]) for at in likely}
    best = min(likely, key=lambda at: (bool(mixed[at]), _blanks(columns, at)))
    warning = "".join(
        f" ({columns.names[at]!r} mixes {listing(columns.names[o] for o in others)})"
        for at, others in mixed.items()
        if others
    )
    raise InputError(
        f"several columns could be the score: {listing((columns.names[c] for c in candidates), 12)}"
        f"{warning}. Choose one, such as {suggest('score', [columns.names[best]])}"
    )


def _sample(columns: Columns, at: int) -> np.ndarray:
    column = columns.grid.columns[at]
    return np.array([text_of(cell) for cell in column[:: len(column) // SAMPLE + 1]], object)


def _blanks(columns: Columns, at: int) -> int:
    return sum(map(numbers.is_blank, _sample(columns, at)))


def _mixes(columns: Columns, at: int, others: list[int]) -> list[int]:
    """Other columns, each with blanks, that this one copies in turn."""
    own = _sample(columns, at)
    filled = own != ""
    copied = {}
    for other in others[:50]:
        theirs = _sample(columns, other)
        same = filled & (own == theirs)
        if 0 < same.sum() == (filled & (theirs != "")).sum() < filled.sum():
            copied[other] = same
    covered = len(copied) > 1 and np.any(list(copied.values()), axis=0).sum() == filled.sum()
    return list(copied) if covered else []
