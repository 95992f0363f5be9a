"""A first campaign, on simulated data."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import nodecover
from nodecover.cli.registry import Call, Output
from nodecover.config import DEFAULT_STORE

if TYPE_CHECKING:
    from nodecover.api.result import Result

USERS = 8000  # of the game
LINKS = 30_000  # of the graph of --learn


def demo(call: Call, learn: bool) -> Output:
    from nodecover.config.locations import local_path, names_a_table

    store = None if not call.store or names_a_table(call.store) else local_path(call.store)
    folder = store or Path(DEFAULT_STORE)
    where = f" --store {shlex.quote(call.store)}" if call.store else ""
    if learn:
        result = _run_with_a_model(call, folder / "demo")
        closing = "The graph and the campaign that the model learned from are simulated."
        steps = [f"sql generation_fitness{where}", f"resume {result.run_id} --generations 6{where}"]
        series = None
    else:
        result = _run_two_weeks(call, folder / "demo")
        closing = f"The game and its invitations are simulated. The log and the lists are in {folder / 'demo'}."
        steps = [f"sql series_lift{where}", "demo --learn"]
        series = "demo"
    steps.append("run YOUR-LOG.csv --churn-days 7 --budget 10% --series weekly --lists lists.csv")
    as_of = result.to_dict()["day"] if series else None  # the game has not played on since
    page = folder / "demo-report.html"
    report = nodecover.report(
        result.run_id,
        page,
        series=series,
        as_of=as_of,
        store=call.store,
        spark=call.session(small=True),
    )
    advice = "\n".join(f"  nodecover {step}" for step in steps)
    text = f"{result}\n\n{closing} To try next:\n{advice}\n\nReport: {report}"
    return result.to_dict() | {"report": str(report)}, text


def _run_two_weeks(call: Call, folder: Path) -> "Result":
    """Run a week, send its invitations in the game, and run the next week on the longer log."""
    from pyarrow import parquet

    from nodecover.simulation.game import CHURN_DAYS
    from nodecover.simulation.live_game import LiveGame

    game = LiveGame(USERS)
    folder.mkdir(parents=True, exist_ok=True)

    def run_week() -> "Result":
        parquet.write_table(game.log(), folder / "events.parquet")
        return nodecover.run(
            folder / "events.parquet",
            churn_days=CHURN_DAYS,
            as_of=game.today,
            budget="20%",
            method="greedy",
            series="demo",
            lists=folder / f"lists-{game.today}.csv",
            store=call.store,
            spark=call.session(small=True),
        )

    lists = run_week().lists.orderBy("active", "rank").toArrow()
    game.invite(lists["active"].to_numpy(), lists["churned"].to_numpy())
    game.play_days(CHURN_DAYS)
    return run_week()


def _run_with_a_model(call: Call, folder: Path) -> "Result":
    spark = call.session(small=True)
    links, users, log = (folder / f"{name}.parquet" for name in ("links", "users", "log"))
    nodecover.generate(LINKS, out=links, users_out=users, log_out=log, spark=spark)
    card = nodecover.train(
        log, label="clicked,returned", users=users, model="demo", store=call.store, spark=spark
    )
    return nodecover.run(
        links,
        users=users,
        model=f"demo@{card['version']}",
        budget="5%",
        holdout="10%",
        generations=2,
        effort=0.5,
        store=call.store,
        spark=spark,
    )
