"""`audit`: what a file of results holds."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..checks import listing
from . import options
from .options import Group, Json, grouped
from .output import say, show, show_json, show_table

SHOWN_EXPERTS, SHOWN_PAIRS = 50, 8
Out = Annotated[Path | None, typer.Option(help="A heat map: a .png, .pdf or .svg, or a folder.")]


@grouped(reading=options.READING)
def audit(
    *,
    file: Annotated[Path, typer.Argument(help="CSV, TSV, xlsx, JSON Lines or npy; wide or long.")],
    out: Out = None,
    as_json: Json = False,
    reading: Group,
) -> None:
    """Say what a file of results holds, whether it is monotone, and which agent fits."""
    from ..results.audit import audit as examine
    from ..results.reader import read_results

    results = read_results(file, **reading)
    findings = examine(results)
    if out is not None:
        from ..reports.audit import write_heat_map
        from ..reports.figures import both_formats

        is_image = out.suffix.lower() in (".png", ".pdf", ".svg")
        paths = [out] if is_image else both_formats(out, "audit")
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        write_heat_map(results, paths)
        say(f"Heat map: {paths[0]}")
    if as_json:
        show_json(findings)
    else:
        _show_contents(findings)
        _show_monotonicity(findings)
        _show_advice(findings)


def _show_contents(findings: dict[str, Any]) -> None:
    from ..reports.tables import Table

    fewest, most = findings["scores_per_cell"]
    show(
        f"Read {findings['scores']:,} scores: {len(findings['experts']):,} experts × "
        f"{len(findings['tasks']):,} tasks, {fewest if fewest == most else f'{fewest} to {most}'} "
        f"a cell, within [{findings['range'][0]:g}, {findings['range'][1]:g}]."
    )
    for note in [*findings["notes"], f"Tasks: {listing(findings['tasks'], 10)}.", ""]:
        show(note)
    scores = list(findings["mean_scores"].items())
    rows = [[str(at), name, f"{mean:.5g}"] for at, (name, mean) in enumerate(scores, 1)]
    show_table(Table(["", "expert", "mean score"], rows[:SHOWN_EXPERTS], 2))
    if len(rows) > SHOWN_EXPERTS:
        show(f"… and {len(rows) - SHOWN_EXPERTS:,} more, which --json lists.")
    show()
    for title, key in ("Ties", "ties"), ("Near ties", "near_ties"):
        groups = [listing(group) for group in findings[key][:SHOWN_PAIRS]]
        more = [f"{len(findings[key]) - SHOWN_PAIRS} more"] * (len(findings[key]) > SHOWN_PAIRS)
        show(f"{title}: {'; '.join(groups + more) or 'none'}.")


def _show_monotonicity(findings: dict[str, Any]) -> None:
    repeated = findings["scores_per_cell"][1] > 1
    if findings["monotone"]:
        show("Monotone: yes. One order holds on every task.")
        return
    if not findings["pairs_breaking"]:
        show("Monotone: not as recorded, but noise can explain every break (a heuristic test).")
        return
    noise = "beyond noise (a heuristic test)" if repeated else "(no repeats, so noise is unknown)"
    show(
        f"Monotone: no. {findings['pairs_breaking']:,} of {findings['pairs_checked']:,} pairs "
        f"break it {noise}. Nearest pairs first:"
    )
    for pair in findings["violations"][:SHOWN_PAIRS]:
        show(
            f"  {pair['worse']!r} beats {pair['better']!r} on {pair['n_tasks']:,} of the tasks, by "
            f"up to {pair['largest_deficit']:.3g}: {', '.join(map(repr, pair['tasks'][:3]))}"
        )


def _show_advice(findings: dict[str, Any]) -> None:
    from ..reports.tables import figure

    hardness = {k: "infinite" if v is None else figure(v) for k, v in findings["hardness"].items()}
    show(
        f"Hardness by mean scores: {hardness['ranking_by_means']} for the ranking, "
        f"{hardness['best_by_means']} for the best expert. If it were monotone: "
        f"{hardness['sum_H']} (sum of H) and {hardness['sum_G']} (sum of G)."
    )
    show(f"Agent: {findings['agent']}. {findings['advice']}")
