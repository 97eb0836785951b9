"""Calls a user's scorer for a study's queries, with retries and workers."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from rank_env import InputError, checks

from .result import Result
from .study import Query, Study

MAX_WORKERS = 1_024

Scorer = Callable[[Any, Any], float]


class ScoreError(RuntimeError):
    """A query failed on every try. `result` holds what the study knew by then."""

    result: Result | None = None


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
                        study.tell(query, self._tried(study, query))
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
        flying: dict[Future[float], Query] = {}
        try:
            while waiting or flying:
                while waiting and len(flying) < self.workers:
                    query = waiting.pop()
                    flying[pool.submit(self._tried, study, query)] = query
                for future in wait(flying, return_when=FIRST_COMPLETED).done:
                    study.tell(flying[future], future.result())
                    del flying[future]
                    on_score()
        except BaseException as error:
            self._stopping.set()
            if not isinstance(error, ScoreError):
                on_interrupt()
            # What is in flight is paid for, so wait for it and keep it.
            try:
                for future, query in flying.items():
                    if future.exception() is None:
                        study.tell(query, future.result())
            except KeyboardInterrupt:
                on_interrupt()
                raise
            raise

    def _tried(self, study: Study, query: Query) -> float:
        for attempt in range(1, self._tries + 1):
            try:
                return study.checked(self._score(query.expert, query.task))
            except Exception as error:
                if attempt == self._tries or self._stopping.is_set():
                    known = isinstance(error, InputError | ScoreError)
                    cause = error if known else f"{type(error).__name__}: {error}"
                    raise ScoreError(
                        f"scoring {query.expert!r} on {query.task!r} failed "
                        f"{'once' if attempt == 1 else f'{attempt} times'}: {cause}"
                    ) from error
        raise AssertionError("unreachable")
