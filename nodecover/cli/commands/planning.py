"""The command for what-ifs. It starts Spark only if the input turns out to need it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from nodecover.cli.registry import Call, Output, command
from nodecover.cli.terminal import quieting_spark
from nodecover.config.planning import Planning


@contextmanager
def session_on_demand(call: Call, links: str | None) -> Iterator[Callable[[], Any]]:
    with ExitStack() as stack:

        def session() -> Any:
            stack.enter_context(quieting_spark(call.verbose))
            return call.session(*filter(None, [links]))

        yield session


@command(
    click.Argument(["links"], required=False),
    click.Option(["--run"], metavar="RUN", help="Plan on this stored run's graph, not on LINKS."),
    model=Planning,
    needs_spark=False,
)
def plan(call: Call, links: str | None, run: str | None) -> Output:
    """Try budgets, objectives and rules on LINKS in seconds. Nothing is stored.

    LINKS and the options are those of `run`. Local files need no Java.
    """
    from nodecover.api.planning import Plans, asking

    with session_on_demand(call, links) as session:
        found = asking.answer(links, run, call.store, session, call.config, call.options)
    plans = found if isinstance(found, Plans) else Plans([found])
    return plans.to_dicts(), str(plans)
