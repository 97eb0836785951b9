"""Every round and score of a study, in SQLite. docs/live.md describes the format."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rank_env import InputError, Queries

from ..race import Round

APPLICATION_ID = int.from_bytes(b"ARNK")
VERSION = 1
SCHEMA = (
    "CREATE TABLE study (settings TEXT NOT NULL)",
    "CREATE TABLE rounds (id INTEGER PRIMARY KEY, queries BLOB NOT NULL, chances BLOB)",
    "CREATE TABLE scores (id INTEGER PRIMARY KEY, expert INTEGER NOT NULL, task INTEGER NOT NULL,"
    " score REAL NOT NULL)",
    "CREATE TABLE failures (query INTEGER NOT NULL, cause TEXT NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class Journal:
    """Holds the file against all others until closed. Without a path it lives in memory."""

    def __init__(self, path: str | Path | None, wait: float) -> None:
        self.path = path
        with self._translated():
            # Absolute, so that no name is taken for one of SQLite's special ones.
            target = ":memory:" if path is None else Path(path).absolute()
            self._db = sqlite3.connect(target, wait, isolation_level=None, check_same_thread=False)
        try:
            with self._translated():
                self._claim()
        except BaseException:
            self.close()
            raise

    @classmethod
    def existing(cls, path: str | Path, wait: float) -> "Journal":
        if not Path(path).is_file():
            raise InputError(f"there is no journal at {path}")
        return cls(path, wait)

    def close(self) -> None:
        self._db.close()

    def settings(self) -> dict[str, Any] | None:
        rows = self._run("SELECT settings FROM study")
        with self._translated():
            return dict(json.loads(rows[0][0])) if rows else None

    def store_settings(self, settings: dict[str, Any]) -> None:
        self._run("REPLACE INTO study (rowid, settings) VALUES (1, ?)", json.dumps(settings))

    def rounds(self) -> Iterator[Round]:
        for queries, chances in self._run("SELECT queries, chances FROM rounds ORDER BY id"):
            with self._translated():
                columns = _unpacked(queries, "<i8").reshape(3, -1)
                yield Round(Queries(*columns), chances and _unpacked(chances, "<f8"))

    def add_round(self, played: Round) -> None:
        queries = played.queries
        rows = _packed([queries.experts, queries.tasks, queries.repeats], "<i8")
        chances = None if played.chances is None else _packed(played.chances, "<f8")
        self._run("INSERT INTO rounds (queries, chances) VALUES (?, ?)", rows, chances)

    def scores(self, first: int = 0, end: int = 2**62) -> list[tuple[int, int, int, float]]:
        """(id, expert, task, score) for the ids from `first` up to `end`."""
        return self._run("SELECT * FROM scores WHERE id >= ? AND id < ? ORDER BY id", first, end)

    def has_scores(self) -> bool:
        return bool(self._run("SELECT 1 FROM scores LIMIT 1"))

    def add_score(self, query_id: int, expert: int, task: int, score: float) -> None:
        self._run("INSERT INTO scores VALUES (?, ?, ?, ?)", query_id, expert, task, score)

    def add_failure(self, query_id: int, cause: str) -> None:
        self._run("INSERT INTO failures VALUES (?, ?)", query_id, cause)

    def forget_failures(self) -> None:
        self._run("DELETE FROM failures")

    def failures(self) -> list[str]:
        return [cause for (cause,) in self._run("SELECT cause FROM failures ORDER BY rowid")]

    def _claim(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("BEGIN EXCLUSIVE")
        if not db.execute("SELECT 1 FROM sqlite_master").fetchall():
            for statement in SCHEMA:
                db.execute(statement)
        db.execute("COMMIT")
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self.path} is a database of something else, not a journal")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
            raise InputError(f"{self.path} has format version {version}: it needs a newer release")
        # A commit then survives any crash of the process, and does not wait for the disk.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._translated():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except sqlite3.ProgrammingError:
            raise InputError("the study is closed: open it again to go on") from None
        except (sqlite3.Error, zlib.error, ValueError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise InputError(f"the journal {self.path} is in use by another process") from None
            if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise OSError(
                    f"cannot write the journal {self.path} ({error}). "
                    "Earlier scores are safe: free some space and run the same call again"
                ) from None
            raise InputError(f"cannot use {self.path} as a journal: {error}") from None


def _packed(values: Any, dtype: str) -> bytes:
    return zlib.compress(np.asarray(values, dtype).tobytes(), 1)


def _unpacked(blob: bytes, dtype: str) -> Any:
    return np.frombuffer(zlib.decompress(blob), dtype)
