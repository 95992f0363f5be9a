"""Whether a year of daily runs slows a new one: crowded_store.py [RUNS]

One real run's rows are copied under other keys with delta-rs, with the files and transaction ids
that a run leaves, since making them with Spark would take hours.
"""

import json
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from deltalake import CommitProperties, DeltaTable, Transaction, write_deltalake
from measuring import header, row, timed

import nodecover
from nodecover.store.records import new_run_key
from nodecover.store.schema import step_column


def crowd(store, runs):
    keys = {f"day-{day}": new_run_key() for day in range(runs)}
    for folder in store.glob("[a-z]*"):
        rows = DeltaTable(folder).to_pyarrow_table()
        step = rows[step_column(folder.name)]
        for part in (rows.filter(pc.equal(step, value)) for value in pc.unique(step)):
            copies = [renamed(part, run_id, key) for run_id, key in keys.items()]
            # Partitions give each run its own files; the events table has none, so it gets commits.
            for batch in copies if folder.name == "run_events" else [pa.concat_tables(copies)]:
                marks = [
                    Transaction(f"nodecover/{key}", 0) for key in {*batch["run_key"].to_pylist()}
                ]
                properties = CommitProperties(app_transactions=marks)
                write_deltalake(folder, batch, mode="append", commit_properties=properties)
        DeltaTable(folder).create_checkpoint()


def renamed(rows, run_id, key):
    columns = rows.to_pydict() | {"run_id": [run_id] * len(rows), "run_key": [key] * len(rows)}
    if "record" in columns:
        columns["record"] = [
            json.dumps(json.loads(r) | {"run_id": run_id, "run_key": key})
            for r in columns["record"]
        ]
    return pa.table(columns, rows.schema)


def main(folder, runs):
    def run(store):
        options = {"budget": "5%", "generations": 2, "patience": 0, "tolerance": 0, "effort": 0.01}
        return timed(
            lambda: nodecover.run(
                nodecover.generate(8000), objective="mean", store=folder / store, **options
            )
        )[0]

    run("crowded"), run("fresh")
    crowd(folder / "crowded", runs)
    assert nodecover.runs(store=folder / "crowded").count() == runs + 1
    crowded, fresh = map(min, zip(*((run("crowded"), run("fresh")) for _ in range(2)), strict=True))
    header(f"Beside {runs} runs", "Beside one", "Ratio")
    row(f"{crowded:.1f} s", f"{fresh:.1f} s", f"{crowded / fresh:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 365)
