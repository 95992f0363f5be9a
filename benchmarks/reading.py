"""How long clean links take to read, side by side with another checkout.

    python benchmarks/reading.py --against ../release [--links 10M] [--forms csv,parquet]

The time is that of checking the input and then evaluating the kept links once, as a run does, in a
warm session. The two checkouts take turns, and each keeps its best time.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

from measuring import PROJECT, header, process, row, timed

FORMS = ("parquet", "delta", "csv", "csv.gz", "names.csv", "mixed-case.csv")


def write(folder, links, forms):
    import nodecover

    spark = nodecover.local_session()
    for name, count in (("small", 20_000), ("links", links)):
        source = folder / f"{name}.parquet"
        nodecover.generate(count, out=source)
        rows = spark.read.parquet(str(source)).select("active", "churned", "probability")
        for form in set(forms) - {"parquet"}:
            start = {"names.csv": "User", "mixed-case.csv": "UsEr"}.get(form)
            ids = [
                f"concat('{start}', {end}) AS {end}" if start else end for end in rows.columns[:2]
            ]
            writer = rows.selectExpr(*ids, "round(probability, 4) AS probability").write
            target = str(folder / f"{name}.{form}")
            if form == "delta":
                writer.format("delta").save(target)
            else:
                writer.csv(target, header=True, compression="gzip" if "gz" in form else "none")
    return {}


def read(folder, forms):
    import nodecover
    from nodecover.config import Settings
    from nodecover.store import Store

    try:
        from nodecover.pipeline.ingest.intake import read_input
    except ImportError:  # version 0.1
        from nodecover.runner.ingest import read_input

    store = Store(nodecover.local_session(), folder / "store")

    def once(name):
        given = read_input(store, str(folder / name), Settings(budget=1))
        kept = given.kept.select("active", "churned", "probability")
        kept.write.format("noop").mode("overwrite").save()

    for form in forms:
        once(f"small.{form}")
    return {form: timed(lambda form=form: once(f"links.{form}"))[0] for form in forms}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="The root of the other checkout.")
    parser.add_argument("--links", default="10M")
    parser.add_argument("--forms", default=",".join(FORMS))
    parser.add_argument("--turns", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="Keeps the generated files for another time.")
    parser.add_argument("--step", choices=["write", "read"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    forms = given.forms.split(",")
    if given.step == "write":
        return print(json.dumps(write(given.folder, given.links, forms)))
    if given.step == "read":
        return print(json.dumps(read(given.folder, forms)))
    if given.against is None:
        parser.error("--against is required")
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)

        def step(name, checkout):
            os.environ["PYTHONPATH"] = str(checkout.resolve())
            flags = (f"--folder={folder}", f"--links={given.links}", f"--forms={given.forms}")
            return process(__file__, f"--step={name}", *flags).output

        if not (folder / "links.parquet").exists():
            step("write", PROJECT)
        turns = [
            [step("read", one) for one in (given.against, PROJECT)] for _ in range(given.turns)
        ]
    header(f"{given.links} links", "The other checkout, s", "This one, s", "Change")
    for form in forms:
        theirs, ours = (min(turn[side][form] for turn in turns) for side in (0, 1))
        row(form, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs - 1:+.0%}")


if __name__ == "__main__":
    main()
