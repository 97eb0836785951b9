"""Ask and tell: a study whose scores come from anywhere, in any order, at any time."""

import math
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from rank_env import Agent, Guarantee, InputError, Problem, Queries, checks
from rank_env.escaping import printable
from rank_env.tally import Tally

from ..race import RacingAgent, Round
from ..registry import names
from .drivers import GeneratorDriver, RaceDriver
from .export import export
from .journal import Journal
from .result import Result
from .settings import PROBLEM_SETTINGS, agreed, by_name, check_lasting, suitable

DEFAULT_BATCH, MAX_ROUND = 16, 10**7


class Query(NamedTuple):
    """One score that is wanted. Tell it by its `id`, from any process that opens the journal."""

    id: int
    expert: Any
    task: Any


class Study:
    """Hands out a round of queries at a time, and tests only once all of the round is in.

    A slow or missing score therefore delays the study, but cannot bias it. The arguments are those
    of `rank`, and:

    Args:
        batch: rounds aim for at least this many queries. Raise it if scores take long to return.
        scorer: a description of what gives the scores. A journal that has another is refused.
        wait: seconds to wait for a journal that another process has open.
    """

    def __init__(
        self,
        experts: Iterable[Any],
        tasks: Iterable[Any],
        *,
        goal: str = "ranking",
        k: int | None = None,
        delta: float = 0.05,
        bounds: tuple[float, float] | None = None,
        sigma: float | None = None,
        budget: int | None = None,
        tolerance: float = 0.0,
        fixed: bool = False,
        lower_is_better: bool = False,
        agent: str | Agent = "betting",
        seed: int = 0,
        journal: str | Path | None = None,
        batch: int = DEFAULT_BATCH,
        scorer: str | None = None,
        wait: float = 0.5,
    ) -> None:
        named_experts = by_name("experts", experts, checks.MAX_EXPERTS)
        named_tasks = by_name("tasks", tasks, checks.MAX_TASKS)
        if journal is not None:
            check_lasting([*named_experts, *named_tasks])
        self._lower_is_better = lower_is_better
        if bounds is None and sigma is None:
            bounds = (0.0, 1.0)
        size = len(named_experts), len(named_tasks)
        self.problem = Problem(*size, goal, delta, sigma, k, bounds, budget, tolerance, fixed)
        self._agent = suitable(agent, self.problem)
        settings = {name: getattr(self.problem, name) for name in PROBLEM_SETTINGS} | {
            "experts": list(named_experts),
            "tasks": list(named_tasks),
            "agent": self._agent.name,
            "seed": checks.whole_number("seed", seed, 0, 2**128),
            "batch": checks.whole_number("batch", batch, 1, MAX_ROUND // 10),
            "scorer": scorer,
            "lower_is_better": bool(lower_is_better),
        }
        self._journal = Journal(journal, checks.finite_number("wait", wait, 0))
        try:
            settings = agreed(self._journal, settings, self._agent)
            self.experts = [named_experts[name] for name in settings["experts"]]
            self.tasks = [named_tasks[name] for name in settings["tasks"]]
            self._restore(settings["seed"], settings["batch"])
        except BaseException:
            self.close()
            raise

    @classmethod
    def open(cls, journal: str | Path, wait: float = 0.5, **changes: Any) -> Self:
        """Go on with the study in a journal. Its names come back as strings.

        `changes` may be a new `budget`, `seed` or `batch`, and the `agent` if it is your own.
        """
        with closing(Journal.existing(journal, wait)) as stored:
            settings = stored.settings()
        if settings is None:
            raise InputError(f"the journal {journal} holds no study")
        # A name read from a file must never choose code to import.
        if "agent" not in changes and settings["agent"] not in names():
            raise InputError(f"{journal} was run by {settings['agent']!r}: pass that as agent=")
        return cls(**settings | changes, journal=journal, wait=wait)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the journal. Every score told is in it already."""
        self._journal.close()

    @property
    def done(self) -> bool:
        """Whether the answer is certified or the budget is spent."""
        return self._current() is None

    @property
    def racing(self) -> list[Any]:
        """The experts whose place is still open."""
        return [self.experts[i] for i in self._driver.racing()]

    def ask(self) -> list[Query]:
        """The queries of this round that lack a score. Empty once the study is done."""
        if self._current() is None:
            return []
        return [
            Query(
                self._first + at, self.experts[self._cells[at, 0]], self.tasks[self._cells[at, 1]]
            )
            for at in np.flatnonzero(np.isnan(self._scores)).tolist()
        ]

    def tell(self, query: Query | int, score: float) -> None:
        """Commit a query's score. Telling the same score again does nothing."""
        query_id = query.id if isinstance(query, Query) else query
        query_id = checks.whole_number("the query's id", query_id, 0, checks.MAX_QUERIES)
        value, at = self.checked(score), query_id - self._first
        if at >= len(self._scores):
            raise InputError(f"no query with the id {query_id} has been asked")
        if at < 0 or not math.isnan(self._scores[at]):
            if (told := self._journal.scores(query_id, query_id + 1)[0][3]) != value:
                raise InputError(f"query {query_id} has the score {told:g} already, not {value:g}")
            return
        expert, task = self._cells[at].tolist()
        self._journal.add_score(query_id, expert, task, value)
        self._note(at, value)
        if not self._lacking:
            self._close_round()

    def tell_failure(self, query: Query, cause: str) -> None:
        """Record a try that gave no usable score. The query stays open, and the result says so."""
        self._journal.add_failure(query.id, cause := printable(cause)[:500])
        self._failures.append(cause)

    def checked(self, score: Any) -> float:
        """The score as a float, if `tell` would take it."""
        try:
            value = math.nan if isinstance(score, str | bytes) else float(score)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not abs(value) <= checks.MAX_SCORE:
            raise InputError(f"the score {score!r} is not a finite number")
        low, high = self.problem.bounds or (value, value)
        if not low <= value <= high:
            raise InputError(
                f"the score {value!r} is outside the bounds [{low:g}, {high:g}]; "
                "if it is real, start a study with wider bounds, or with sigma"
            )
        return value

    def result(self) -> Result:
        """What is known now. It may be called at any time."""
        if isinstance(self._driver, GeneratorDriver) and self._round is None:
            self._driver.next_round()
        answer, experts = self._driver.answer(), self.experts
        contenders = answer.contenders
        if contenders is None:
            chosen = self.problem.k or 1
            contenders = answer.order[:chosen] if answer.certified else answer.order
        means, counts = self._tally.scores(), self._tally.counts.sum(axis=1)
        return Result(
            order=[experts[i] for i in answer.order],
            certified=answer.certified,
            queries=self.queries,
            beats=[(experts[i], experts[k]) for i, k in answer.beats],
            contenders=[experts[i] for i in contenders],
            mean_scores={experts[i]: float(means[i]) if counts[i] else None for i in answer.order},
            queries_by_expert={experts[i]: int(counts[i]) for i in answer.order},
            failures=list(self._failures),
            problem=self.problem,
            agent=self._agent.name,
            guarantee=str(getattr(self._agent, "guarantee", Guarantee.HEURISTIC)),
        )

    def export(self, path: str | Path, overwrite: bool = False) -> None:
        """Write every score as a CSV file that `active-rank audit` reads."""
        export(self._journal, Path(path), overwrite)

    def _restore(self, seed: int, batch: int) -> None:
        self._driver: RaceDriver | GeneratorDriver
        if isinstance(self._agent, RacingAgent):
            self._driver = RaceDriver(self._agent, self.problem, seed, batch)
        else:
            self._driver = GeneratorDriver(self._agent, self.problem, seed)
        self._failures = self._journal.failures()
        self._tally, self.queries = Tally(self.problem), 0
        self._round: Round | None = None
        self._first, self._scores = 0, np.zeros(0)
        for played in self._journal.rounds():
            if self._round is not None:
                raise InputError(f"the journal {self._journal.path} is damaged: a score is missing")
            self._open_round(played)
            for query_id, _, _, score in self._journal.scores(self._first, self._end):
                self._note(query_id - self._first, self.checked(score))
            if not self._lacking:
                self._close_round()

    @property
    def _end(self) -> int:
        return self._first + len(self._scores)

    def _current(self) -> Round | None:
        if self._round is None and (played := self._driver.next_round()) is not None:
            checks.whole_number("the agent's next round", played.queries.cost, 1, MAX_ROUND)
            # Stored before it is asked, so that a restart cannot draw it again.
            self._journal.add_round(played)
            self._open_round(played)
        return self._round if self._end <= self.problem.max_queries else None

    def _open_round(self, played: Round) -> None:
        queries: Queries = played.queries
        queries.check_within(self.problem.n_experts, self.problem.n_tasks)
        self._cells = np.stack([queries.experts, queries.tasks], axis=1).repeat(queries.repeats, 0)
        self._round, self._lacking = played, queries.cost
        self._scores = np.full(queries.cost, np.nan)

    def _note(self, at: int, score: float) -> None:
        cell = tuple(self._cells[at])
        self._scores[at] = score
        self._tally.counts[cell] += 1
        self._tally.totals[cell] += score
        self._lacking -= 1
        self.queries += 1

    def _close_round(self) -> None:
        assert self._round is not None
        mirror = sum(self.problem.bounds or ())
        self._driver.feed(
            self._round, mirror - self._scores if self._lower_is_better else self._scores
        )
        self._round, self._first, self._scores = None, self._end, np.zeros(0)
