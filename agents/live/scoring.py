"""Calls a user's scorer for a study's queries, with retries and workers."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from rank_env import InputError, checks

from .result import Result
from .study import Query, Study

MAX_WORKERS = 1_024

Scorer = Callable[[Any, Any], float]


class ScoreError(RuntimeError):
    """A query failed on every try. `result` holds what the study knew by then."""

    result: Result | None = None


class Tries(NamedTuple):
    """A query's score, if it got one, and why the tries before it failed."""

    score: float | None
    causes: list[str]
    error: Exception | None


class Scoring:
    """Commits each score as it arrives. At most `workers` queries are in flight."""

    def __init__(self, score: Scorer, workers: int, retries: int) -> None:
        if not callable(score):
            raise InputError(f"score must be a function of (expert, task), not {score!r}")
        self._score = score
        self.workers = checks.whole_number("workers", workers, 1, MAX_WORKERS)
        self._tries = 1 + checks.whole_number("retries", retries, 0, 1_000)
        self._stopping = threading.Event()

    def finish(
        self,
        study: Study,
        on_score: Callable[[], None] = lambda: None,
        on_interrupt: Callable[[], None] = lambda: None,
    ) -> Result:
        """Score until the study is done. `on_interrupt` may hurry the calls in flight to an end."""
        try:
            with ThreadPoolExecutor(self.workers) as pool:
                while queries := study.ask():
                    if self.workers > 1:
                        self._in_parallel(study, queries[::-1], pool, on_score, on_interrupt)
                        continue
                    for query in queries:
                        _commit(study, query, self._tried(study, query))
                        on_score()
        except ScoreError as error:
            error.result = study.result()
            raise
        return study.result()

    def _in_parallel(
        self,
        study: Study,
        waiting: list[Query],
        pool: ThreadPoolExecutor,
        on_score: Callable[[], None],
        on_interrupt: Callable[[], None],
    ) -> None:
        flying: dict[Future[Tries], Query] = {}
        try:
            while waiting or flying:
                while waiting and len(flying) < self.workers:
                    query = waiting.pop()
                    flying[pool.submit(self._tried, study, query)] = query
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    _commit(study, flying.pop(future), future.result())
                    on_score()
        except BaseException as error:
            self._stopping.set()
            if not isinstance(error, ScoreError):
                on_interrupt()
            # What is in flight is paid for, so wait for it and keep it.
            try:
                for future, query in flying.items():
                    if future.exception() is None and future.result().score is not None:
                        _commit(study, query, future.result())
            except KeyboardInterrupt:
                on_interrupt()
                raise
            raise

    def _tried(self, study: Study, query: Query) -> Tries:
        """Runs in a worker, so it must leave the study unchanged."""
        causes: list[str] = []
        while True:
            try:
                return Tries(study.checked(self._score(query.expert, query.task)), causes, None)
            except Exception as error:
                known = isinstance(error, InputError | ScoreError)
                causes.append(str(error) if known else f"{type(error).__name__}: {error}")
                if len(causes) == self._tries or self._stopping.is_set():
                    return Tries(None, causes, error)


def _commit(study: Study, query: Query, tries: Tries) -> None:
    where = f"{query.expert!r} on {query.task!r}"
    if tries.score is not None:
        study.tell(query, tries.score)
    for cause in tries.causes:
        study.tell_failure(query, f"{where}: {cause}")
    if tries.score is None:
        times = "once" if len(tries.causes) == 1 else f"{len(tries.causes)} times"
        raise ScoreError(f"scoring {where} failed {times}: {tries.causes[-1]}") from tries.error
