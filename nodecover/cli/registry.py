"""What every command shares: its options from flags and a file, its session, and its output."""

import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import click

from nodecover import __version__
from nodecover.cli.flags import SHARED, Sectioned, flags_of, topics_of
from nodecover.cli.terminal import as_json, quieting_spark, showing_progress
from nodecover.config import DEFAULT_STORE, Options, Settings, read_config
from nodecover.config.locations import is_large, is_small, names_a_table
from nodecover.config.parsing import is_given
from nodecover.errors import explaining_platform
from nodecover.output.exports.overwriting import protect_inputs
from nodecover.session.scratch import clear_abandoned

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.store.reader import StoreReader

_INPUTS = ("links", "users", "include", "exclude", "compare", "versus", "sends")
_TARGETS = ("out", "lists", "groups", "users_out", "log_out", "events_out")
Output = tuple[object, str]  # what --json prints, and what a person reads


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="nodecover")
def commands() -> None:
    """Choose the N active users who can bring back the most churned friends.

    Try it on your data with `plan`, which needs no Java, or on simulated data with `demo`. Make a
    campaign's lists with `run`, and measure the campaign with `lift`. `nodecover COMMAND --help`
    describes a command.
    """


@dataclass(frozen=True)
class Call:
    """One call of a command."""

    options: dict[str, Any]
    store: str | None
    verbose: bool
    config: str | None  # for a command that reads the file itself
    stack: ExitStack  # which is closed when the command ends

    @property
    def _logs(self) -> list[str]:
        given = self.options.get("activity") or []
        return given.split(",") if isinstance(given, str) else given

    def store_reader(self) -> "StoreReader":
        """Open the store for reading. That starts Spark only if it is not on a local disk."""
        from nodecover.store.reader import StoreReader

        return StoreReader(self.store or DEFAULT_STORE, self.session)

    def session(
        self, *sources: object, small: bool | None = None, query: str = ""
    ) -> "SparkSession":
        """Start Spark for a command that reads these sources, or with none the store."""
        from nodecover.session import clouds_named, find_session

        if small is None:
            more = filter(None, map(self.options.get, ("users", "links")))
            read = [*(sources or [self.store or DEFAULT_STORE]), *more, *self._logs]
            small = all(is_small(str(each)) for each in read)
        places = [self.store, *sources, *self._logs, *map(self.options.get, _INPUTS + _TARGETS)]
        self.stack.enter_context(quieting_spark(self.verbose))
        handler = signal.getsignal(signal.SIGINT)
        spark = find_session(
            verbose=self.verbose,
            tables=any(map(names_a_table, places)),
            small=small,
            large=any(is_large(str(each)) for each in (*sources, *self._logs)),
            clouds=clouds_named(query, *places),
        )
        if handler and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)  # pyspark has put its own in its place
        return spark

    def lazy_session(self, *sources: object, **how: Any) -> Any:
        """Return a function that starts Spark, which a public function takes in place of a session."""
        return cache(partial(self.session, *filter(None, sources), **how))

    def on(self, *sources: object) -> dict[str, Any]:
        """Return the keywords for a public function that reads these sources."""
        return {"store": self.store, "spark": self.lazy_session(*sources), **self.options}


def command(
    *own: click.Parameter,
    model: type[Options] | None = None,
    stored: bool = True,
    unlike_run: Sequence[str] = (),
    reads_config: bool = False,
    first: str = "",
) -> Callable[[Callable[..., Output]], click.Command]:
    """Register a function of a `Call` and of its `own` parameters, with the flags of `model`.

    `unlike_run` are its options that mean something else to `run`. One that `reads_config` gets the
    name of the config file, and not its options. `first` names the options that lead its help.
    """

    def register(function: Callable[..., Output]) -> click.Command:
        def callback(as_json_value: bool, verbose: bool, config: str | None, **given: Any) -> None:
            values = {name: value for name, value in given.items() if is_given(value)}
            if config and not reads_config:
                values = _for_this_command(read_config(config), own, model, unlike_run) | values
            arguments = {p.name: values.pop(p.name, None) for p in own if p.name}
            store = values.pop("store", None)
            with showing_progress(store, verbose), explaining_platform(), ExitStack() as stack:
                clear_abandoned()
                if function.__name__ in ("run", "resume"):
                    from nodecover.store.refusals import recording_refusal

                    known = values | arguments | {"store": store}
                    stack.enter_context(recording_refusal(function.__name__, lambda: known))
                if (
                    not reads_config
                ):  # an unknown key of the file must not reach a function's keywords
                    (model or Options).parse(values)
                if config:  # a public function does not know of the file
                    protect_inputs([config], *((values | arguments).get(n) for n in _TARGETS))
                value, text = function(Call(values, store, verbose, config, stack), **arguments)
            click.echo(as_json(value) if as_json_value else text)

        flags = flags_of(model) if model else []
        shared = SHARED if stored else SHARED[1:]
        made = Sectioned(
            function.__name__,
            callback=callback,
            params=[*own, *flags, *shared],
            help=function.__doc__,
        )
        made.first = first
        made.topics = topics_of(model or Options)
        commands.add_command(made)
        return made

    return register


def _for_this_command(
    options: dict[str, Any],
    own: Sequence[click.Parameter],
    model: type[Options] | None,
    unlike_run: Sequence[str],
) -> dict[str, Any]:
    """Drop the keys that only `run` takes, so that a run's file also serves the commands after it."""
    accepted = {parameter.name for parameter in own} | (model or Options).model_fields.keys()
    if "budget" in options or "spend" in options:
        misleading = set(unlike_run)
        if str(options.get("out")).lower().endswith((".html", ".htm")):
            misleading.discard("out")
        accepted -= misleading
    only_of_run = {*Settings.model_fields, "links"} - accepted
    return {name: value for name, value in options.items() if name not in only_of_run}
