"""What every command shares: its options from flags and a file, its session, and its output."""

import signal
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import click

from nodecover import __version__
from nodecover.cli.flags import SHARED, Sectioned, flags_of
from nodecover.cli.terminal import as_json, showing_progress
from nodecover.config import DEFAULT_STORE, Options, Settings, read_config

_INPUTS = ("links", "users", "include", "exclude", "compare")
_TARGETS = ("out", "lists", "users_out", "log_out")
Output = tuple[Any, str]  # what --json prints, and what a person reads


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="nodecover")
def commands() -> None:
    """Choose the N active users who can bring back the most churned friends.

    Start with `nodecover demo`.
    """


@dataclass(frozen=True)
class Call:
    options: dict[str, Any]
    store: str | None
    verbose: bool

    def session(self, *sources: Any, small: bool | None = None) -> Any:
        """`sources` are what the command reads; with none, it reads the store."""
        from nodecover.session import find_session
        from nodecover.sources.locations import is_small, names_a_table

        named = (value for name, value in self.options.items() if name in _INPUTS + _TARGETS)
        tables = any(map(names_a_table, (self.store, *sources, *named)))
        if small is None:
            more = filter(None, map(self.options.get, ("users", "links")))
            read = [*(sources or [self.store or DEFAULT_STORE]), *more]
            small = all(is_small(str(each)) for each in read)
        # The rest of the library loads while the JVM starts.
        loading = threading.Thread(target=import_module, args=["nodecover.api"])
        loading.start()
        handler = signal.getsignal(signal.SIGINT)
        spark = find_session(verbose=self.verbose, tables=tables, small=small)
        loading.join()
        if handler and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)  # pyspark has put its own in its place
        return spark

    def on(self, *sources: Any) -> dict[str, Any]:
        """The keywords of a public function. Spark starts here, once the options have passed."""
        return {"store": self.store, "spark": self.session(*sources), **self.options}


def command(
    *own: click.Parameter,
    model: type[Options] | None = None,
    stored: bool = True,
    unlike_run: Sequence[str] = (),
) -> Callable[[Callable[..., Output]], click.Command]:
    """Register a function of a `Call` and of its `own` parameters, with the flags of `model`.

    `unlike_run` are its options that mean something else to `run`.
    """

    def register(function: Callable[..., Output]) -> click.Command:
        def callback(as_json_value: bool, verbose: bool, config: str | None, **given: Any) -> None:
            filed = _for_this_command(read_config(config), own, model, unlike_run) if config else {}
            arguments = {
                p.name: _first(given.pop(p.name), filed.pop(p.name, None)) for p in own if p.name
            }
            store = _first(given.pop("store", None), filed.pop("store", None))
            options = filed | {
                name: value for name, value in given.items() if value not in (None, "")
            }
            (model or Options).parse(options)
            _spare_inputs(config, arguments | options, is_made=function.__name__ == "generate")
            with showing_progress(store, verbose):
                value, text = function(Call(options, store, verbose), **arguments)
            click.echo(as_json(value) if as_json_value else text)

        flags: Sequence[click.Parameter] = flags_of(model) if model else []
        made = Sectioned(
            function.__name__,
            callback=callback,
            params=[*own, *flags, *SHARED[0 if stored else 1 :]],
            help=function.__doc__,
        )
        commands.add_command(made)
        return made

    return register


def _spare_inputs(config: str | None, given: dict[str, Any], is_made: bool) -> None:
    """The API checks too, but only once Spark has started, and it does not see the file of options."""
    if targets := [given[name] for name in _TARGETS if given.get(name)]:
        from nodecover.campaign.overwriting import spare_inputs

        spare_inputs([config, *([] if is_made else map(given.get, _INPUTS))], *targets)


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
