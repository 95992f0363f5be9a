"""How long clean links take to read on Spark, beside Parquet.

    python benchmarks/reading.py [--links 10M] [--forms parquet,csv]

The time is that of checking the input and then evaluating the kept links once, as a run does, in a
warm session. The forms take turns, and each keeps its best time.
"""

import argparse
import tempfile
from pathlib import Path

from measuring import header, row, timed

import nodecover
from nodecover.config import Settings
from nodecover.pipeline.lifecycle import read_input
from nodecover.store import Store

FORMS = ("parquet", "delta", "csv", "csv.gz", "names.csv", "mixed-case.csv")


def write(spark, folder, links, forms):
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


def read(store, path):
    given = read_input(store, str(path), Settings(budget=1))
    given.plain.frame.write.format("noop").mode("overwrite").save()
    store.snapshots.clear()


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", default="10M")
    parser.add_argument("--forms", default=",".join(FORMS))
    parser.add_argument("--turns", type=int, default=2)
    given = parser.parse_args()
    forms = [*dict.fromkeys(["parquet", *given.forms.split(",")])]
    store = Store(nodecover.local_session(), folder / "store")
    write(store.spark, folder, given.links, forms)
    for form in forms:
        read(store, folder / f"small.{form}")
    times = {form: [] for form in forms}
    for form in forms * given.turns:
        times[form].append(timed(lambda form=form: read(store, folder / f"links.{form}"))[0])
    header(f"{given.links} links", "Seconds", "Against Parquet")
    for form, seconds in times.items():
        row(form, f"{min(seconds):.1f}", f"{min(seconds) / min(times['parquet']):.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
