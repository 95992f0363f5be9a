"""A first run, on simulated data."""

import shlex
from pathlib import Path
from typing import Any

import nodecover
from nodecover.cli.registry import Call, Output
from nodecover.config import DEFAULT_STORE

LINKS = 30_000


def demo(call: Call, learn: bool) -> Output:
    from nodecover.config.locations import local_path, names_a_table

    keywords: dict[str, Any] = {"store": call.store, "spark": call.session(small=True)}
    store = None if not call.store or names_a_table(call.store) else local_path(call.store)
    folder = store or Path(DEFAULT_STORE)
    options: dict[str, Any] = {"budget": "5%", "generations": 2, "effort": 0.5}
    if learn:
        files = {name: folder / "demo" / f"{name}.parquet" for name in ("links", "users", "log")}
        nodecover.generate(
            LINKS,
            out=files["links"],
            users_out=files["users"],
            log_out=files["log"],
            spark=keywords["spark"],
        )
        card = nodecover.train(
            files["log"], label="clicked,returned", users=files["users"], model="demo", **keywords
        )
        model = f"demo@{card['version']}"
        options |= {
            "users": files["users"],
            "model": model,
            "objective": "returns",
            "holdout": "10%",
        }
        result = nodecover.run(files["links"], **options, **keywords)
    else:
        result = nodecover.run(
            nodecover.generate(LINKS, spark=keywords["spark"]), **options, **keywords
        )
    report = nodecover.report(result.run_id, folder / "demo-report.html", **keywords)
    where = f" --store {shlex.quote(call.store)}" if call.store else ""
    steps = [
        f"sql generation_fitness{where}",
        f"resume {result.run_id} --generations 6{where}",
        f"export {result.run_id} --out chosen.csv --lists lists.csv{where}",
        "run YOUR-LINKS.csv --budget 5%",
    ]
    if not learn:
        steps.append("demo --learn")
    advice = "\n".join(f"  nodecover {step}" for step in steps)
    text = f"{result}\n\nThe graph is simulated. To try next:\n{advice}\n\nReport: {report}"
    return result.to_dict() | {"report": str(report)}, text
