"""What a live study found, in the user's own names."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from rank_env import Guarantee, Problem
from rank_env.escaping import printable

LISTED = 4


@dataclass(frozen=True, repr=False)
class Result:
    """Print it for a table.

    Attributes:
        order: all experts, best first. What the goal does not ask for is a guess.
        certified: whether the guarantee covers what the goal asks for.
        queries: the scores paid for, in this call and earlier ones.
        beats: certified pairs (winner, loser), also when `certified` is false.
        contenders: who can still be best, or in the top k.
        mean_scores: each expert's mean over the tasks it met. Descriptive only.
        queries_by_expert: where the queries went.
        failures: why each failed try failed. The guarantee is about the tries that succeed.
    """

    order: list[Any]
    certified: bool
    queries: int
    beats: list[tuple[Any, Any]]
    contenders: list[Any]
    mean_scores: dict[Any, float | None]
    queries_by_expert: dict[Any, int]
    failures: list[str]
    problem: Problem
    agent: str
    guarantee: str

    def __repr__(self) -> str:
        rows = [["", "expert", "status", "mean so far", "queries", "certified to beat"]]
        losers: dict[Any, set[Any]] = {expert: set() for expert in self.order}
        for winner, loser in self.beats:
            losers[winner].add(loser)
        for place, expert in enumerate(self.order, 1):
            mean = self.mean_scores[expert]
            beaten = [printable(other) for other in self.order if other in losers[expert]]
            more = [f"{len(beaten) - LISTED} more"] * (len(beaten) > LISTED)
            rows.append(
                [
                    *(str(place), printable(expert), self._status(place, expert)),
                    "" if mean is None else f"{mean:.4g}",
                    *(f"{self.queries_by_expert[expert]:,}", ", ".join(beaten[:LISTED] + more)),
                ]
            )
        rows = rows if self.beats else [[*row[:-1], ""] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, "><<>><", widths, strict=True))
            for row in rows
        ]
        lines = [self._headline(), "", *map(str.rstrip, lines), "", self._footer()]
        means = [self.mean_scores[expert] for expert in self.order]
        if self.certified and any(a == b for a, b in pairwise(means)):
            lines.append("Some experts have equal means. Tied experts may come in either order.")
        return "\n".join(lines + [self.failure_note] * bool(self.failures))

    @property
    def failure_note(self) -> str:
        return (
            f"Caution: {len(self.failures):,} tries failed and were asked again, so the answer is "
            f"about the tries that succeed. The first: {''.join(self.failures[:1])}"
        )

    def _status(self, place: int, expert: Any) -> str:
        if self.certified and place <= self.problem.n_chosen:
            return "certified"
        if self.problem.goal == "ranking":
            return "guess" + ", may be best" * (expert in self.contenders)
        if self.certified:
            return "not chosen"
        return "still in the race" if expert in self.contenders else "ruled out"

    def _headline(self) -> str:
        problem = self.problem
        claim = {
            "ranking": "the ranking below",
            "best": f"{printable(self.order[0])} is the best",
            "top": f"the first {problem.k} below are the top {problem.k}, in some order",
        }[problem.goal]
        if not self.certified and not self.queries:
            return (
                "Not certified, and no guess: no score is in yet, or the budget is below one round."
            )
        if not self.certified:
            return f"Not certified. Best guess: {claim}."
        claim += f", up to a tolerance of {problem.tolerance:g}" * bool(problem.tolerance)
        rest = "" if problem.goal == "ranking" else " The order of the rest is a guess."
        if self.guarantee == Guarantee.HEURISTIC:
            return f"Declared by a heuristic, with no proved error rate: {claim}.{rest}"
        return f"Certified at δ = {problem.delta:g}: {claim}.{rest}"

    def _footer(self) -> str:
        problem = self.problem
        budget = "" if problem.budget is None else f" of a budget of {problem.budget:,}"
        scores = "fixed scores" if problem.fixed else f"scores with sigma {problem.sigma:g}"
        if problem.bounds is not None:
            scores = f"scores in [{problem.bounds[0]:g}, {problem.bounds[1]:g}]"
        return f"{self.queries:,} queries{budget}. Agent {self.agent}: {self.guarantee}; {scores}."
