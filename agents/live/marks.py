"""Finds objects in a journal by what they hold, where their names say too little."""

import functools
import types
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from rank_env import InputError


class Mark(NamedTuple):
    """The name that an object has before twins are numbered, and a digest of what it holds."""

    stem: str
    digest: str


def matched(
    kind: str,
    items: Mapping[str, Any],
    ours: Mapping[str, Mark],
    stored: list[str],
    stored_marks: Mapping[str, Any],
) -> dict[str, str]:
    """From the name of each marked item, to the name under which the journal has or takes it."""
    theirs, names, renamed = _by_stem(stored_marks), set(stored), {}
    for stem, group in _by_stem(ours).items():
        free = dict(theirs.get(stem, {}))
        if stem in names and stem not in free:
            # Stored from a string, or by format 1.
            free[stem] = ""
        taken, strangers = len(free), []
        for name, digest in group.items():
            if found := next((each for each in free if free[each] == digest), None):
                renamed[name] = found
                del free[found]
            else:
                strangers.append(name)
        if not (strangers and free):
            for number, name in enumerate(strangers, taken + 1):
                renamed[name] = stem if number == 1 else f"{stem} #{number}"
        elif len(group) == taken == 1 and not _is_anonymous(items[strangers[0]]):
            ((renamed[strangers[0]], digest),) = free.items()
            if digest:
                warnings.warn(
                    f"What {stem!r} holds has changed, and the journal's scores are taken to be "
                    "its own. If it now scores differently, give it another name.",
                    stacklevel=2,
                )
        else:
            raise InputError(
                f"cannot tell whether the {kind} called {stem!r} are those of the journal: pass "
                "names, and look the objects up"
            )
    return renamed


def _by_stem(marks: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    groups: dict[str, dict[str, str]] = {}
    for name, (stem, digest) in marks.items():
        groups.setdefault(stem, {})[name] = digest
    return groups


def _is_anonymous(item: Any) -> bool:
    """An object with a name of its own may keep a count or a cache, and so gets only a warning."""
    if isinstance(item, types.FunctionType):
        return "<" in item.__qualname__
    return isinstance(item, functools.partial | types.MethodType)
