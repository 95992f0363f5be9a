"""Flags made from the option models, so that a name, its default and its help exist once."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from nodecover.config import DEFAULT_STORE, Options, flag
from nodecover.config.parsing import Topic, usage_of

SHARED = [
    click.Option(
        ["--store"],
        metavar="STORE",
        help="Where runs and models are kept: a folder, a URI or catalog.schema. Write ./a.b for a "
        f"folder with a dot. Default: ./{DEFAULT_STORE}.",
    ),
    click.Option(
        ["--config"],
        metavar="FILE",
        help="Read options from a TOML or YAML file. Flags override it.",
    ),
    click.Option(
        ["--json", "as_json_value"], is_flag=True, help="Print the result as one JSON value."
    ),
    click.Option(["--verbose"], is_flag=True, help="Show Spark's own output, and tracebacks."),
]

MAIN, GENERAL = "Main options", "General options"
MOST_UNSORTED = 16


class Sectioned(click.Command):
    """A command whose help sorts many flags by topic."""

    first = ""  # the names of the flags that lead
    topics: Mapping[str, Topic | None] = {}  # by the name of the flag

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        flags = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        rows = {max(p.opts, key=len)[2:]: row for p in flags if (row := p.get_help_record(ctx))}
        is_long = len(rows) > MOST_UNSORTED

        def take(names: Iterable[str]) -> list[tuple[str, str]]:
            return [rows.pop(name) for name in names if name in rows]

        first = take(self.first.split())
        general = take(["store", "config", "json", "verbose", "help"])
        by_topic = {}
        if is_long:
            for topic in Topic:
                by_topic[topic.value] = take(n for n, t in self.topics.items() if t is topic)
        sections = {MAIN: [*first, *rows.values()], **by_topic, GENERAL: general}
        return {title: listed for title, listed in sections.items() if listed}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, listed in self.sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(listed)


def topics_of(model: type[Options]) -> dict[str, Topic | None]:
    return {flag(name)[2:]: usage_of(field).topic for name, field in model.model_fields.items()}


def flags_of(model: type[Options]) -> list[click.Parameter]:
    return [_flag(name, field) for name, field in model.model_fields.items()]


def _flag(name: str, field: FieldInfo) -> click.Option:
    kinds = [field.annotation, *get_args(field.annotation)]
    text = field.description or ""
    if field.annotation is bool:
        return click.Option([flag(name)], is_flag=True, default=None, help=text)
    if bool in kinds:
        return click.Option([f"{flag(name)}/--no-{name}"], default=None, help=text)
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if field.is_required():
        text += " Required."
    elif field.default not in (None, []) and "Default" not in text:
        text += f" Default: {field.default}."
    is_repeatable = get_origin(field.annotation) in (list, dict) or name == "quota"
    return click.Option(
        [flag(name)],
        metavar="|".join(choices) or field.title,
        help=text,
        multiple=True,
        callback=_joined if is_repeatable else _single(name),
    )


def _joined(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) or None


def _single(name: str) -> Callable[..., str | None]:
    """Return a callback that takes the last value. A list of ids that is given twice is refused."""

    def last(
        _context: click.Context, _flag: click.Parameter, values: tuple[str, ...]
    ) -> str | None:
        if len(values) > 1 and name in ("include", "exclude", "compare"):
            raise click.BadParameter("give it once, with all the ids.")
        return values[-1] if values else None

    return last
