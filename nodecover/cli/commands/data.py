"""The commands that check and make links."""

import nodecover
from nodecover.cli.commands.arguments import LINKS, shown_options, target_of
from nodecover.cli.commands.planning import session_on_demand
from nodecover.cli.registry import Call, Output, command
from nodecover.config import Generating, Reading
from nodecover.progress import tally


@command(LINKS, model=Reading, stored=False, needs_spark=False)
def inspect(call: Call, links: str) -> Output:
    """Check how LINKS reads. Counts its rows, users and friendships."""
    from nodecover.output.summary import columns_read

    with session_on_demand(call, links) as session:
        found = nodecover.inspect(links, spark=session, **call.options)
    lines = [
        f"{name.replace('_', ' ')}: {(tally(value) or 'none') if isinstance(value, dict) else f'{value:,}'}"
        for name, value in found.items()
        if name != "columns"
    ]
    return found, "\n".join([*lines, *columns_read(found["columns"])])


@command(model=Generating, stored=False, unlike_run=["links", "out"])
def generate(call: Call) -> Output:
    """Make a simulated social graph. It can add its users and a campaign's log."""
    target, spark = target_of(call), call.session(small=False)
    from nodecover.api.data import links_written

    nodecover.generate(spark=spark, **call.options)
    count = links_written(spark, call.options["out"])
    return {**shown_options(call), "links": count}, f"Wrote {count:,} simulated links to {target}."
