"""The world of active-rank: problems, instances, Gymnasium envs and the harness."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from .agent import Agent, Guarantee
from .checks import InputError
from .envs.policy import AgentPolicy
from .families import Family
from .instances import Instance
from .messages import Answer, Queries
from .oracles import Oracle
from .problem import Problem
from .results.table import Results

if TYPE_CHECKING:
    from .harness.statistics import paired_ratios, summarize
    from .harness.study import compare, sweep
    from .results.reader import read_results

__all__ = [
    "Agent",
    "AgentPolicy",
    "Answer",
    "Family",
    "Guarantee",
    "InputError",
    "Instance",
    "Oracle",
    "Problem",
    "Queries",
    "Results",
    "compare",
    "paired_ratios",
    "read_results",
    "summarize",
    "sweep",
]

# These need pandas or scipy, which a Gymnasium user should not wait for.
_LAZY = {
    "compare": ".harness.study",
    "sweep": ".harness.study",
    "summarize": ".harness.statistics",
    "paired_ratios": ".harness.statistics",
    "read_results": ".results.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


gymnasium.register(
    "ActiveRank-v0",
    entry_point="rank_env.envs.step:ActiveRankEnv",
    vector_entry_point="rank_env.envs.vector:ActiveRankVectorEnv",
)
gymnasium.register("ActiveRankBatch-v0", entry_point="rank_env.envs.batch:ActiveRankBatchEnv")
