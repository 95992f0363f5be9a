"""Run a command that stalls after one of its steps: stalling.py STEP ... --store STORE

A step is whatever changes the store's files. STEP is its number or its name, such as `replace lists`.
A new JVM would cost more than the command, so it works in the test's: see `prompting.stalled`.
"""

import os
import sys
import threading
from pathlib import Path

from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from nodecover.cli import job
from nodecover.pipeline import audit
from nodecover.store import attempts, purging
from nodecover.store.tables import Tables

steps = []
one_at_a_time = threading.RLock()


def files():
    folder = Path(sys.argv[-1].removeprefix("viewfs://far/disk"))
    return {*folder.glob("[a-z]*/*/*"), *folder.glob("[a-z]*/*")}


def watch(owner, name, table_of=lambda _, table, *more: table):
    work = getattr(owner, name)

    def watched(*arguments):
        with one_at_a_time:
            before = files()
            table = table_of(*arguments)
            result = work(*arguments)
            if table != "run_attempts" and files() != before:
                steps.append(step := f"{name.strip('_')} {table}")
                print("step", len(steps), step, file=sys.stderr, flush=True)
                if sys.argv[1] in (step, str(len(steps))):
                    print("stalled after", step, flush=True)
                    sys.stdin.read()
            return result

    setattr(owner, name, watched)


for name in ("append", "replace", "delete"):
    watch(Tables, name)
for name in ("_alter", "_vacuum"):
    watch(purging, name)
watch(purging, "_delete_old_local_files", lambda folder: folder.name)
watch(attempts, "_append", lambda _, record: f"{record.outcome} {record.sequence}")

audit.verify = lambda *_: audit.Verification("", 0, [])  # it only reads, and takes the longest
gateway = launch_gateway()
test_session = gateway.jvm.org.apache.spark.sql.classic.SparkSession.getDefaultSession().get()
context = gateway.jvm.JavaSparkContext(test_session.sparkContext())
settings = SparkConf(_jconf=context.getConf())
SparkSession(SparkContext(gateway=gateway, jsc=context, conf=settings), test_session)
if os.environ.get("ONE_SESSION"):
    del SparkSession.newSession
job(sys.argv[2:])
