"""What `nodecover runs` prints, wherever the store lies: the rows of the view `runs`."""

import datetime as dt
import json
from typing import Any

from nodecover.store.ledger import Ledger, Row


def list_runs(ledger: Ledger) -> list[Row]:
    """Oldest first."""
    rows = [_row(event) for event in ledger.latest_events() if event["status"] != "pruned"]
    return sorted(rows, key=lambda row: row["started_at"].timestamp())


def _row(event: Row) -> Row:
    """From the record as it is stored, so that what an older format lacks is None, as in the view."""
    record = json.loads(event["record"])
    settings, graph, outcome = record["settings"], record["graph"], record["outcome"] or {}
    baselines = outcome.get("baselines", {})
    return {
        **_some(event, "run_id", "status"),
        **_some(settings, "method", "objective"),
        "budget": record["budget"],
        **_some(outcome, "fitness", "covered", "upper_bound", "gap", "generation", "stop_reason"),
        **{f"{name}_fitness": baselines.get(name) for name in ("greedy", "degree", "random")},
        "active_users": graph["active"],
        "churned_users": graph["churned"],
        **_some(graph, "links", "fingerprint"),
        "weighted": graph["top_worth"] is not None,
        **_some(settings, "list_size", "model"),
        "set_aside": record["input"]["set_aside"],
        "seconds": record["seconds"],
        "started_at": _local_time(dt.datetime.fromisoformat(record["started_at"])),
        "updated_at": _local_time(event["at"]),
        "settings": json.dumps(settings, separators=(",", ":"), ensure_ascii=False),
        "run_key": event["run_key"],
        "selected": outcome.get("selected"),
        "spend": settings.get("spend"),
        "spent": outcome.get("spent"),
        "quota": settings.get("quota"),
        "per_segment": outcome.get("per_segment"),
        "max_invites": settings.get("max_invites"),
        "compared_fitness": baselines.get("compared"),
        "limits": record.get("limits") and _some(record["limits"], "cost_step", "rules"),
        **_some(outcome, "held_out", "listed_fitness", "predicted_lift", "detectable_lift"),
        "all_held_out": outcome.get("all_held_out"),
        "series": settings.get("series"),
        "day": dt.date.fromisoformat(settings.get("as_of") or record["started_at"][:10]),
        "sizes": record["input"].get("sizes"),
        "regions": settings.get("regions") or 1,
    }


def _some(values: dict[str, Any], *names: str) -> Row:
    return {name: values.get(name) for name in names}


def _local_time(moment: dt.datetime) -> dt.datetime:
    """As Spark gives a timestamp to Python."""
    return dt.datetime.fromtimestamp(moment.timestamp())
