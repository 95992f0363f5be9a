"""`nodecover`, killed with its JVM at a commit: dying.py before|after COUNT ARGUMENTS...

Appends that a resume skips do not count.
"""

import os
import signal
import sys
import threading

from nodecover.cli import job
from nodecover.store.tables import Tables

when, count, append, one_at_a_time = sys.argv[1], int(sys.argv[2]), Tables.append, threading.Lock()


def append_and_die(tables, table, *arguments):
    global count
    with one_at_a_time:
        commits = lambda: len(list((tables.path / table / "_delta_log").glob("*.json")))  # noqa: E731
        before = commits()
        if when != "before":
            append(tables, table, *arguments)
        count -= when == "before" or commits() > before
        if count == 0:
            print(table, flush=True)
            os.killpg(0, signal.SIGKILL)


Tables.append = append_and_die
job(sys.argv[3:])
