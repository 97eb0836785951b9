"""What defines a live study, checked against itself and against its journal."""

import operator
from collections import Counter
from collections.abc import Iterable
from typing import Any

from rank_env import Agent, InputError, Problem, checks

from ..race import RacingAgent
from ..registry import make
from .journal import Journal

# A study may go on with other values of these. All other settings define it.
ADJUSTABLE = ("budget", "seed", "batch", "scorer")
PROBLEM_SETTINGS = ("goal", "k", "delta", "bounds", "sigma", "tolerance", "fixed", "budget")


def by_name(kind: str, given: Iterable[Any], most: int) -> dict[str, Any]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{kind} must be a list of names, not {given!r}")
    checks.whole_number(f"the number of {kind}", operator.length_hint(given), 0, most)
    items = list(given)
    checks.whole_number(f"the number of {kind}", len(items), 1, most)
    if twice := [name for name, times in Counter(map(str, items)).items() if times > 1]:
        raise InputError(f"{kind} must have different names, but {checks.listing(twice)} repeats")
    if kind == "experts" and any(type(item).__hash__ is None for item in items):
        raise InputError("experts must be hashable, such as strings")
    return {str(item): item for item in items}


def check_lasting(names: list[str]) -> None:
    """A journal knows experts and tasks by their text, which must outlast the process."""
    if fleeting := [name for name in names if " at 0x" in name]:
        raise InputError(f"a journal needs lasting names, not {fleeting[0]}: pass strings instead")


def suitable(given: str | Agent, problem: Problem) -> Agent:
    agent = make(given) if isinstance(given, str) else given
    if not isinstance(agent, Agent):
        raise InputError(f"agent must be a name or a rank_env.Agent, not {given!r}")
    agent.check(problem)
    for option in "tolerance", "fixed":
        if getattr(problem, option) and not getattr(agent, f"uses_{option}"):
            raise InputError(f"the agent {agent.name!r} cannot use {option}: choose 'betting'")
    return agent


def agreed(journal: Journal, settings: dict[str, Any], agent: Agent) -> dict[str, Any]:
    """Store the settings, if they define the same study as those stored. Names keep their order."""
    stored = journal.settings()
    if stored is not None:
        defining = [key for key in settings if key not in ADJUSTABLE]
        if settings["scorer"] and stored["scorer"] and journal.has_scores():
            defining.append("scorer")
        # Such an agent starts again, so each new seed would be one more chance to be wrong.
        if not isinstance(agent, RacingAgent):
            defining.append("seed")
        for key in defining:
            old, new = stored[key], settings[key]
            if difference := _difference(key, old, list(new) if isinstance(new, tuple) else new):
                raise InputError(
                    f"the journal {journal.path} holds a different study: {difference}"
                )
        settings = settings | {key: stored[key] for key in ("experts", "tasks")}
        if settings["scorer"] != stored["scorer"] and not journal.has_scores():
            journal.forget_failures()
        settings["scorer"] = settings["scorer"] or stored["scorer"]
    journal.store_settings(settings)
    return settings


def _difference(key: str, old: Any, new: Any) -> str:
    if key in ("experts", "tasks"):
        changed = sorted({*old} ^ {*new})
        return f"its {key} differ by {checks.listing(changed)}" if changed else ""
    return f"it has {key} {old!r}, not {new!r}" if old != new else ""
