"""The commands that explain and compare stored runs, and erase users from them."""

from dataclasses import asdict

import click

import nodecover
from nodecover.cli.commands.arguments import RUN
from nodecover.cli.registry import Call, Output, command
from nodecover.config import DEFAULT_STORE, Forgetting, flag
from nodecover.progress import format_table

SHOWN = 20


@command(RUN, click.Argument(["user"]))
def explain(call: Call, run_id: str, user: str) -> Output:
    """Say whether a run chose or listed a user, and why."""
    result = nodecover.explain(run_id, user, **call.on())
    lines = []
    for each in filter(None, (result, result.also)):
        lines.append(
            f"{each.user} in {each.run_id}: {each.status.replace('_', ' ')}. {each.reason}"
        )
        if each.friends:
            rows = [
                {
                    k: ", ".join(v) if isinstance(v, list) else v
                    for k, v in row.items()
                    if k != "reasons"
                }
                for row in each.friends
            ]
            lines.append(format_table(rows[:SHOWN]))
            lines += [
                f"{r['churned']}: {r['reasons']}" for r in each.friends[:SHOWN] if "reasons" in r
            ]
        if each.reasons:
            lines.append(each.reasons)
        if each.inviters:
            lines.append(f"Inviters: {', '.join(each.inviters[:SHOWN])}")
    return asdict(result), "\n".join(lines)


@command(
    click.Argument(["first"], metavar="RUN"),
    click.Argument(["second"], metavar="RUN"),
    click.Option(
        ["--out"], metavar="TARGET", help="Write who was kept, added or dropped to a file or table."
    ),
    unlike_run=["out"],
)
def diff(call: Call, first: str, second: str, out: str | None) -> Output:
    """Compare the settings, input and chosen users of two runs."""
    result = nodecover.diff(first, second, out=out, **call.on())
    counts = "{kept:,} kept, {added:,} added, {dropped:,} dropped."
    lines = [f"Chosen users: {counts.format(**vars(result))}"]
    lines += [f"  First {name}: {', '.join(ids)}" for name, ids in result.examples.items() if ids]
    lines.append(f"Listed friends: {counts.format(**result.friends)}")
    changed = (
        {flag(name): pair for name, pair in result.settings.items()} | result.input | result.result
    )
    rows = [
        {"": name, f"From {first}": old, f"To {second}": new}
        for name, (old, new) in changed.items()
    ]
    lines += ["", format_table(rows)] if rows else ["The settings and the input are the same."]
    return {name: value for name, value in vars(result).items() if name != "users"}, "\n".join(
        lines
    )


@command(click.Argument(["ids"]), model=Forgetting, unlike_run=["encoding"])
def forget(call: Call, ids: str) -> Output:
    """Erase users from every file of the store.

    IDS is a file, a table or a list like a,b,c.
    """
    erased = nodecover.forget(ids, **call.on(ids, call.store or DEFAULT_STORE))
    lines = [f"The store's runs have {erased.found:,} of the {erased.ids:,} ids."]
    if erased.runs:
        lines.append(
            f"{'Would erase' if erased.dry_run else 'Erased'} them from {', '.join(erased.runs)}."
        )
    if erased.dry_run:
        lines.append("Earlier versions of the tables would be deleted.")
    elif erased.gone:
        lines.append("Earlier versions of the tables are deleted, and no file or log has the ids.")
    else:
        lines.append("Earlier versions of the tables are deleted, but the ids may not be gone.")
    if erased.exports:
        lines += [
            "These exports may still have the ids, so remove them there yourself:",
            *(f"  {e}" for e in erased.exports),
        ]
    return asdict(erased), "\n".join([*lines, *erased.notes])
