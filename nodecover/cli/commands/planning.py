"""The commands for what-ifs. They start Spark only if the input turns out to need it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

import nodecover
from nodecover.cli.registry import Call, Output, command
from nodecover.cli.terminal import quieting_spark
from nodecover.config.backtesting import Backtesting
from nodecover.config.planning import Planning


@contextmanager
def session_on_demand(call: Call, links: str | None) -> Iterator[Any]:
    with ExitStack() as stack:

        def session() -> Any:
            stack.enter_context(quieting_spark(call.verbose))
            return call.session(*filter(None, [links]))

        yield session


@command(
    click.Argument(["links"], required=False),
    click.Option(
        ["--run"], metavar="RUN", help="Use the links of this stored run instead of LINKS."
    ),
    model=Planning,
    first="budget list-size holdout churn-days as-of users out lists",
    needs_spark=False,
)
def plan(call: Call, links: str | None, run: str | None) -> Output:
    """Try budgets and rules in seconds, without storing a run.

    LINKS is the same input as for `run`. Local files need no Java.
    """
    with session_on_demand(call, links) as session:
        result: nodecover.Plan | nodecover.Plans = nodecover.plan(
            links, run=run, store=call.store, spark=session, config=call.config, **call.options
        )
    plans = result if isinstance(result, nodecover.Plans) else nodecover.Plans([result])
    return plans.to_dicts(), str(plans)


@command(
    click.Argument(["links"], metavar="LOG", required=False),
    click.Option(
        ["--out"], metavar="FILE", help="Write the report to this file. Default: backtest.html."
    ),
    model=Backtesting,
    first="churn-days budget list-size days window-days as-of",
    stored=False,
    needs_spark=False,
)
def backtest(call: Call, links: str | None, out: str | None) -> Output:
    """Make lists for earlier days of a log, and show who came back.

    It compares the default lists with those that reach the most friends, and with those of the
    friends seen last. It stores nothing, and needs no Java.
    """
    report = out or "backtest.html"
    with session_on_demand(call, links) as session:
        result = nodecover.backtest(
            links, out=report, spark=session, config=call.config, **call.options
        )
    return result.to_dicts(), f"{result}\n\nReport: {report}"
