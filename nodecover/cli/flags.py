"""Flags made from the option models, so that a name, its default and its help exist once."""

from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from nodecover.config import (
    DEFAULT_STORE,
    Options,
    Outputs,
    Reading,
    Rules,
    Search,
    Stopping,
    Weekly,
    flag,
)

SHARED = [
    click.Option(
        ["--store"],
        metavar="STORE",
        help=f"A folder, a URI or catalog.schema. Default: ./{DEFAULT_STORE}.",
    ),
    click.Option(
        ["--config"], metavar="FILE", help="A TOML or YAML file of options. Flags override it."
    ),
    click.Option(
        ["--json", "as_json_value"], is_flag=True, help="Print one JSON value, and nothing else."
    ),
    click.Option(["--verbose"], is_flag=True, help="Show Spark's own output, and tracebacks."),
]


SECTIONS: dict[str, type[Options]] = {
    "The search": Search,
    "Stopping": Stopping,
    "Exports": Outputs,
    "Rules": Rules,
    "A series": Weekly,
    "Reading the input": Reading,
}


class Sectioned(click.Command):
    """A command whose help lists its flags by topic, if it has all those of a topic."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {p.name: row for p in self.get_params(ctx) if (row := p.get_help_record(ctx))}
        sections = {
            title: [rows.pop(name) for name in model.model_fields]
            for title, model in SECTIONS.items()
            if model.model_fields.keys() <= rows.keys()
        }
        for title, listed in {"Options": list(rows.values()), **sections}.items():
            with formatter.section(title):
                formatter.write_dl(listed)


def flags_of(model: type[Options]) -> list[click.Parameter]:
    return [_flag(name, field) for name, field in model.model_fields.items()]


def _flag(name: str, field: FieldInfo) -> click.Option:
    kinds, text = [field.annotation, *get_args(field.annotation)], field.description or ""
    if field.annotation is bool:
        return click.Option([flag(name)], is_flag=True, default=None, help=text)
    if bool in kinds:
        return click.Option([f"{flag(name)}/--no-{name}"], default=None, help=text)
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if field.is_required():
        text += " Required."
    elif field.default not in (None, []) and "Default" not in text:
        text += f" Default: {field.default}."
    several = field.annotation == list[str] or name in ("quota", "activity")
    return click.Option(
        [flag(name)],
        metavar="|".join(choices) or field.title,
        help=text,
        multiple=True,
        callback=_joined if several else _single(name),
    )


def _joined(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) or None


def _single(name: str) -> Callable[..., Any]:
    """The last value counts, except that a rule given twice is refused rather than half applied."""

    def last(
        _context: click.Context, _flag: click.Parameter, values: tuple[str, ...]
    ) -> str | None:
        if len(values) > 1 and name in ("include", "exclude", "compare"):
            raise click.BadParameter("give it once, with all the ids.")
        return values[-1] if values else None

    return last
