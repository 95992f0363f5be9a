"""What every command shares: its options from flags and a file, its session, and its output."""

import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from nodecover import __version__
from nodecover.cli.flags import SHARED, Sectioned, flags_of, topics_of
from nodecover.cli.terminal import as_json, quieting_spark, showing_progress
from nodecover.config import DEFAULT_STORE, Options, Settings, read_config
from nodecover.errors import explaining_platform
from nodecover.session.scratch import clear_abandoned

if TYPE_CHECKING:
    from nodecover.store.reader import StoreReader

_INPUTS = ("links", "users", "include", "exclude", "compare", "sends")
_ARGUMENTS = ("links", "exposures", "returned")
_TARGETS = ("out", "lists", "groups", "users_out", "log_out", "events_out")
Output = tuple[Any, str]  # what --json prints, and what a person reads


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
    options: dict[str, Any]
    store: str | None
    verbose: bool
    config: str | None = None  # for a command that reads the file itself

    def names_tables(self, *sources: Any) -> bool:
        from nodecover.config.locations import names_a_table

        return any(map(names_a_table, self._places(sources)))

    def _places(self, sources: Sequence[Any]) -> list[Any]:
        return [self.store, *sources, *self._logs, *map(self.options.get, _INPUTS + _TARGETS)]

    @property
    def _logs(self) -> list[Any]:
        given = self.options.get("activity") or []
        return given.split(",") if isinstance(given, str) else given

    def store_reader(self) -> "StoreReader":
        """The store's runs. It starts Spark only if the store is not on a local disk."""
        from nodecover.store.reader import StoreReader

        return StoreReader(self.store or DEFAULT_STORE, self.session)

    def session(self, *sources: Any, small: bool | None = None, query: str = "") -> Any:
        """`sources` are what the command reads; with none, it reads the store."""
        from nodecover.config.locations import is_small
        from nodecover.session import clouds_named, find_session

        if small is None:
            more = filter(None, map(self.options.get, ("users", "links")))
            read = [*(sources or [self.store or DEFAULT_STORE]), *more, *self._logs]
            small = all(is_small(str(each)) for each in read)
        handler = signal.getsignal(signal.SIGINT)
        with ThreadPoolExecutor(1) as pool:  # the rest of the library loads while the JVM starts
            loading = pool.submit(import_module, "nodecover.api.running")
            spark = find_session(
                verbose=self.verbose,
                tables=self.names_tables(*sources),
                small=small,
                clouds=clouds_named(query, *self._places(sources)),
            )
        if handler and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)  # pyspark has put its own in its place
        loading.result()
        return spark

    def on(self, *sources: Any) -> dict[str, Any]:
        """The keywords of a public function. Spark starts here, once the options have passed."""
        return {"store": self.store, "spark": self.session(*sources), **self.options}


def command(
    *own: click.Parameter,
    model: type[Options] | None = None,
    stored: bool = True,
    unlike_run: Sequence[str] = (),
    needs_spark: bool = True,
    first: str = "",
) -> Callable[[Callable[..., Output]], click.Command]:
    """Register a function of a `Call` and of its `own` parameters, with the flags of `model`.

    `unlike_run` are its options that mean something else to `run`. Unless it `needs_spark`,
    nothing is imported or checked ahead of it: there is no start of a JVM to spare the user.
    `first` names the options that its help puts on top.
    """

    def register(function: Callable[..., Output]) -> click.Command:
        def callback(as_json_value: bool, verbose: bool, config: str | None, **given: Any) -> None:
            filed = (
                _for_this_command(read_config(config), own, model, unlike_run)
                if config and needs_spark
                else {}
            )
            arguments = {
                p.name: _first(given.pop(p.name), filed.pop(p.name, None)) for p in own if p.name
            }
            store = _first(given.pop("store", None), filed.pop("store", None))
            options = filed | {
                name: value for name, value in given.items() if value not in (None, "")
            }
            call = Call(options, store, verbose, config)
            with showing_progress(store, verbose), explaining_platform(), ExitStack() as stack:
                clear_abandoned()
                if function.__name__ in ("run", "resume"):
                    from nodecover.store.refusals import recording_refusal

                    known = options | arguments | {"store": store}
                    stack.enter_context(recording_refusal(function.__name__, lambda: known))
                if needs_spark:
                    parsed = (model or Options).parse(options)
                    stack.enter_context(quieting_spark(verbose))
                    _check(function.__name__, call, dict(parsed) | arguments, config, stored)
                value, text = function(call, **arguments)
            click.echo(as_json(value) if as_json_value else text)

        flags: Sequence[click.Parameter] = flags_of(model) if model else []
        made = Sectioned(
            function.__name__,
            callback=callback,
            params=[*own, *flags, *SHARED[0 if stored else 1 :]],
            help=function.__doc__,
        )
        made.first = first
        made.topics = topics_of(model or Options)
        commands.add_command(made)
        return made

    return register


def _check(name: str, call: Call, given: dict[str, Any], config: str | None, stored: bool) -> None:
    from nodecover.cli import preflight
    from nodecover.session import needs_local_session

    targets = [given[target] for target in _TARGETS if given.get(target)]
    has_catalog = not needs_local_session() or call.names_tables(*map(given.get, _ARGUMENTS))
    preflight.check_files(name, given, targets, config, has_catalog)
    if stored:
        preflight.check_store(name, given, call.store_reader())


def _for_this_command(
    filed: dict[str, Any],
    own: Sequence[click.Parameter],
    model: type[Options] | None,
    unlike_run: Sequence[str],
) -> dict[str, Any]:
    """A run's file also serves the commands that follow the run, less the keys that are the run's."""
    mine = {*(parameter.name for parameter in own), *(model.model_fields if model else ())}
    if "budget" in filed or "spend" in filed:
        names_a_page = str(filed.get("out")).lower().endswith((".html", ".htm"))
        mine -= {*unlike_run} - ({"out"} if names_a_page else set())
    runs_only = {*Settings.model_fields, "links"} - mine
    return {name: value for name, value in filed.items() if name not in runs_only}


def _first(given: Any, filed: Any) -> Any:
    return filed if given in (None, "") else given
