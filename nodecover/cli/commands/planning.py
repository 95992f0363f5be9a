"""The commands for what-ifs. They start Spark only if the input turns out to need it."""

import click

import nodecover
from nodecover.cli.registry import Call, Output, command
from nodecover.config.backtesting import Backtesting
from nodecover.config.planning import Planning


@command(
    click.Argument(["links"], required=False),
    click.Option(
        ["--run"], metavar="RUN", help="Use the links of this stored run instead of LINKS."
    ),
    model=Planning,
    first="budget list-size holdout churn-days as-of users out lists",
    reads_config=True,
)
def plan(call: Call, links: str | None, run: str | None) -> Output:
    """Try budgets and rules in seconds, without storing a run.

    LINKS is the same input as for `run`. Local files need no Java.
    """
    session = call.lazy_session(links)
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
    reads_config=True,
)
def backtest(call: Call, links: str | None, out: str | None) -> Output:
    """Make lists for earlier days of a log, and show who came back.

    It compares the default lists with those that reach the most friends, and with those of the
    friends seen last. It stores nothing, and needs no Java.
    """
    report = out or "backtest.html"
    session = call.lazy_session(links)
    result = nodecover.backtest(
        links, out=report, spark=session, config=call.config, **call.options
    )
    return result.to_dicts(), f"{result}\n\nReport: {report}"
