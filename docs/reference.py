"""Writes the typed keywords, and the generated parts of the manual. Run it with `make docs`."""

import datetime as dt
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import click

from nodecover import config
from nodecover.cli.commands import commands
from nodecover.cli.flags import GENERAL, Sectioned
from nodecover.config.backtesting import Backtesting
from nodecover.config.planning import Planning
from nodecover.store import schema
from nodecover.store.shipped import shipped

START, END = "<!-- `make docs` writes this part from the code. -->", "<!-- End of that part. -->"
FIRST = ("run", "plan", "backtest", "inspect", "lift", "report", "outcomes", "train", "score")
MOST_NAMED = 10
KEYWORDS: dict[str, type[config.Options]] = {
    "Reading": config.Reading,
    "Output": config.Outputs,
    "Export": config.Exporting,
    "Resume": config.Resuming,
    "Run": config.Settings,
    "OnePlan": Planning,
    "Plan": Planning,
    "Backtest": Backtesting,
    "Train": config.Training,
    "Score": config.Scoring,
    "Return": config.Returning,
    "Lift": config.Measuring,
    "Forget": config.Forgetting,
    "Prune": config.Pruning,
    "Generate": config.Generating,
}
KEYWORDS_HEAD = '''"""The options as typed keywords, for editors and type checkers.

Each also takes the text that its flag takes, and None means "not given". `make docs` writes this
file from the models in `config`, so do not edit it. docs/options.md describes the options.
"""

import datetime as dt
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

Target = str | os.PathLike[str] | None
Column = str | int | None
Count = int | str | None  # also "20M"
Number = float | str | None  # also "5%"
Names = str | Sequence[str] | None
Conditions = str | Sequence[str] | Mapping[str, Any] | None
'''


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("|" + "|".join(c.replace("|", r"\|") for c in line) + "|" for line in lines)


def options() -> Iterator[str]:
    """Each command, with the options that no earlier command has described in the same words."""
    owners: dict[tuple[str, str], str] = {}
    for name in dict.fromkeys([*FIRST, *sorted(commands.commands)]):
        command = commands.commands[name]
        assert isinstance(command, Sectioned)
        context = click.Context(command, help_option_names=[])
        usage = " ".join([name, *command.collect_usage_pieces(context)[1:]])
        yield f"## {name}"
        yield f"`{usage}`: " + inspect.cleandoc(command.help or "").replace("\n\n", "\n")
        new: dict[str, list[tuple[str, str]]] = {}
        shared: dict[str, list[str]] = {}
        for title, rows in command.sections(context).items():
            for flag, text in rows:
                if (owner := owners.setdefault((flag, text), name)) == name:
                    new.setdefault(title if name == "run" else "", []).append((f"`{flag}`", text))
                elif title != GENERAL:
                    shared.setdefault(owner, []).append(f"`{flag.split()[0]}`")
        for title, rows in new.items():
            if title:
                yield f"### {title}"
            yield table(["Option", "Meaning"], rows)
        if flags := [flag for flags in shared.values() for flag in flags]:
            links = " and ".join(f"[`{owner}`](#{owner})" for owner in shared)
            if len(flags) <= MOST_NAMED:
                yield f"It takes {', '.join(flags)}, as for {links}."
            else:
                yield f"Its `--help` also lists {len(flags)} options of {links}."


def columns_of(sql: str) -> list[str]:
    """The names that the outermost SELECT gives."""
    sql = re.sub(r"AS \((\w+, \w+)\)", r"AS \1", re.sub(r"--.*", "", sql))
    while "(" in sql:
        sql = re.sub(r"\([^()]*\)", "", sql)
    selected = sql.partition("SELECT")[2].partition("FROM")[0]
    return [re.findall(r"\w+", column)[-1] for column in selected.split(",")]


def tables() -> Iterator[str]:
    """A SQL file is described by the first paragraph of its head comment, a table by its comment."""
    for kind, title in (("views", "Views"), ("queries", "Ready queries")):
        rows = []
        for name, sql in shipped(kind).items():
            about = re.split(r"\n(?!-- )", sql)[0].replace("\n--", "").partition(": ")[2]
            columns = ", ".join(c for c in columns_of(sql) if c not in ("run_id", "run_key"))
            rows.append([f"`{name}`", about[0].upper() + about[1:], f"`{columns}`"])
        yield f"## {title}"
        yield table(["Name", "Shows", "Columns"], rows)
    groups: dict[str, list[str]] = {}  # one comment may serve several tables in a row
    entry = r'(?m)((?:^    # .*\n)*)^    "?(\w+)"?: '
    for comment, name in re.findall(entry, inspect.getsource(schema)):
        about = " ".join(comment.replace("#", "").split()) or about
        groups.setdefault(about, []).append(f"`{getattr(schema, name, name)}`")
    yield "## Tables"
    yield '`nodecover sql "DESCRIBE NAME"` lists the columns of a table.'
    yield table(["Name", "Holds"], [(", ".join(names), about) for about, names in groups.items()])


def keyword_type(annotation: object, metavar: str | None) -> str:
    """Return the type that a Python caller may give for an option with this annotation."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated or type(None) in arguments:
        return keyword_type(arguments[0], metavar)
    if origin is Literal:
        return f"Literal[{', '.join(map(json.dumps, arguments))}] | None"
    if origin is dict or annotation == list[str]:
        return "Conditions" if "=" in (metavar or "") else "Names"
    if origin is list:
        item = keyword_type(arguments[0], metavar)
        return item if item == "Any" else f"{item} | Iterable[{item}]"
    if arguments:
        return keyword_type(arguments[0], metavar)
    by_metavar = {"TARGET": "Target", "COLUMN": "Column", "TIME": "Number | dt.timedelta"}
    by_type: dict[object, str] = {
        bool: "bool | None",
        int: "Count",
        float: "Number",
        str: "str | None",
        Any: "Any",
    }
    by_type[dt.date] = "dt.date | str | None"
    return by_metavar.get(metavar or "") or by_type[annotation]


def keywords() -> str:
    """Return a TypedDict for each model. It extends the largest earlier one that it contains."""
    written: dict[str, dict[str, str]] = {}
    classes = []
    for name, model in KEYWORDS.items():
        types = {k: keyword_type(f.annotation, f.title) for k, f in model.model_fields.items()}
        if model is config.Generating:
            del types["links"]  # an argument of `generate`
        if name == "OnePlan":
            types |= {"budget": "Count", "spend": "Number"}
        bases = [base for base, others in written.items() if others.items() <= types.items()]
        base = max(bases, key=lambda each: len(written[each]), default="TypedDict")
        own = [f"    {k}: {kind}\n" for k, kind in types.items() if k not in written.get(base, {})]
        classes.append(f"class {name}Keywords({base}, total=False):\n{''.join(own)}")
        written[f"{name}Keywords"] = types
    return "\n\n".join([KEYWORDS_HEAD, *classes])


def pages() -> dict[Path, str]:
    """Return each generated file as it should be. A page keeps its own text around that part."""
    texts = {Path(__file__).parents[1] / "nodecover/api/keywords.py": keywords()}
    for name, parts in (("options.md", options()), ("tables.md", tables())):
        page = Path(__file__).with_name(name)
        before, _, rest = page.read_text(encoding="utf-8").partition(START)
        texts[page] = before + "\n\n".join([START, *parts, END]) + rest.partition(END)[2]
    return texts


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
