"""`rank` and `export`: real experts."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from ..checks import InputError, listing
from ..escaping import printable
from . import options, players
from .options import Group, Json, Seed, grouped, option
from .output import FAILED, UNDECIDED, say, show_json

NAMES = "Names separated by commas, or @FILE with a name on each line."
SCORES = {
    "bounds": option(
        tuple[float, float], "The range of a score; 0 1 by default.", metavar="LOW HIGH"
    ),
    "sigma": option(float, "Instead of bounds: the sub-Gaussian scale of a score."),
    "lower_is_better": options.READING["lower_is_better"],
    "agent": option(str, "betting (default) assumes nothing; adaptive needs monotonicity."),
    "journal": option(Path, "A file that keeps every score. The study resumes from it."),
}
# Seconds between updates of the progress line, in a terminal and in a log.
LIVE_SECONDS, LOG_SECONDS = 0.25, 10


@grouped(question=options.QUESTION | options.EASING | SCORES)
def rank(
    *,
    experts: Annotated[list[str], typer.Option(help=NAMES)],
    tasks: Annotated[list[str], typer.Option(help=NAMES)],
    command: Annotated[str, typer.Option(help="Such as 'eval {expert} {task}'; no shell.")],
    question: Group,
    workers: Annotated[int, typer.Option(help="Commands to run at once.")] = 1,
    timeout: Annotated[float, typer.Option(help="Seconds that one command may take.")] = 3600,
    retries: Annotated[int, typer.Option(help="Further tries for a failed score.")] = 2,
    seed: Seed = 0,
    same_scorer: Annotated[
        bool, typer.Option("--same-scorer", help="Go on with a journal of another command.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Rank real experts by running a command.

    Exit code: 0 certified, 3 undecided, 1 the command kept failing, 2 bad input.
    """
    from rank_agents import ScoreError, Study
    from rank_agents.live.command import Command
    from rank_agents.live.ranking import batch_for
    from rank_agents.live.scoring import Scoring

    expert_names, task_names = _names(experts), _names(tasks)
    scorer = Command(command, timeout, len(task_names))
    scoring = Scoring(scorer, workers, retries)
    players.allow_local_modules([question.get("agent", "")])
    question |= {"seed": seed, "batch": batch_for(workers)}
    try:
        study = Study(expert_names, task_names, scorer=None if same_scorer else command, **question)
    except InputError as error:
        hint = ". If it measures the same, add --same-scorer" * ("it has scorer" in str(error))
        raise InputError(f"{error}{hint}") from None
    kept = "journal" in question
    if not kept:
        say("No --journal: the scores will be lost if this stops.")
    # The commands have sessions of their own, so they would outlive these. nohup is respected.
    for name in "SIGTERM", "SIGHUP":
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        with study, _progress(study) as on_score:
            result = scoring.finish(study, on_score, scorer.cancel)
    except KeyboardInterrupt:
        say(_status(study))
        raise
    except ScoreError as error:
        say(f"error: {error}" + ". The scores so far are in the journal" * kept)
        raise typer.Exit(FAILED) from None
    if as_json:
        problem = {key: getattr(result.problem, key) for key in ("goal", "k", "delta", "tolerance")}
        show_json({k: v for k, v in vars(result).items() if k != "problem"} | problem)
    else:
        print(result)
    if not result.certified:
        say(
            "The budget cannot pay for another round."
            + " The same command with a larger --budget goes on." * kept
        )
        raise typer.Exit(UNDECIDED)


def export(
    journal: Annotated[Path, typer.Argument(help="The journal of a live study.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Write a journal's scores as a CSV file that audit and compare read."""
    from rank_agents.live import export as exporting
    from rank_agents.live.journal import Journal

    with closing(Journal.existing(journal, wait=0.5)) as stored:
        exporting.export(stored, out, overwrite)
    say(f"Wrote {out}. If some cells were never asked, audit it with --missing drop-tasks.")


def _names(values: list[str]) -> list[str]:
    from ..results.text import decode

    names = []
    for value in values:
        if value.startswith("@"):
            names += decode(Path(value[1:]).read_bytes(), None, []).splitlines()
        else:
            names += value.split(",")
    return [name.strip() for name in names if name.strip()]


def _status(study: Any) -> str:
    return f"{study.queries:,} queries; still in the race: {listing(study.racing, 8) or 'none'}"


@contextmanager
def _progress(study: Any) -> Iterator[Callable[[], None]]:
    interactive = sys.stderr.isatty()
    pause, due = LIVE_SECONDS if interactive else LOG_SECONDS, 0.0

    def update() -> None:
        nonlocal due
        if time.monotonic() >= due:
            line = _status(study)
            if interactive:
                live.update(Text(printable(line)), refresh=True)
            else:
                say(line)
            due = time.monotonic() + pause

    with Live(console=Console(stderr=True), transient=interactive, auto_refresh=False) as live:
        update()
        yield update
