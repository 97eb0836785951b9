"""A plan with the records of all its runs."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .plan import Plan
from .runs import Record


@dataclass(frozen=True)
class Finished:
    """`records` are in the order of the plan's jobs."""

    plan: Plan
    records: list[Record]
    cautions: list[str]

    @property
    def runs(self) -> pd.DataFrame:
        return pd.DataFrame([self._row(record) for record in self.records])

    def _row(self, record: Record) -> dict[str, Any]:
        point, outcome = self.plan.points[record["point"]], record["outcome"]
        answered = outcome in ("right", "wrong")
        row = point.labels | {key: record[key] for key in ("agent", "run", "seed", "outcome")}
        row |= {"wrong": outcome == "wrong", "undecided": outcome == "undecided"}
        row |= {"queries": record["queries"]}
        # A run without an answer is charged the whole budget, so that giving up never pays.
        row |= {"charged": record["queries"] if answered else point.world.problem.budget}
        row |= {key: value for key, value in record.items() if key not in ("point", "heat")}
        # The oldest folders did not keep it.
        row.setdefault("regret", math.nan)
        return row | {"guarantee": self.plan.guarantee(record["agent"])}
