"""A journal's scores as a long CSV file."""

import csv
import io
from pathlib import Path

from rank_env import InputError
from rank_env.escaping import for_spreadsheet
from rank_env.storage import write_atomically

from .journal import Journal


def export(journal: Journal, path: Path, overwrite: bool) -> None:
    settings = journal.settings() or {}
    if journal.path is not None and path.exists() and path.samefile(journal.path):
        raise InputError(f"{path} is the journal itself: export to another file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another file, or add --overwrite")
    experts, tasks = ([*map(for_spreadsheet, settings.get(s, []))] for s in ("experts", "tasks"))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(["expert", "task", "score"])
    writer.writerows((experts[i], tasks[j], score) for _, i, j, score in journal.scores())
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))
