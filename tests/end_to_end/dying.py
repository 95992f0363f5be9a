"""`nodecover`, killed with its JVM just after a commit: dying.py COUNT ARGUMENTS..."""

import os
import signal
import sys
import threading

from nodecover.cli import job
from nodecover.store.tables import Tables

count, append, one_at_a_time = int(sys.argv[1]), Tables.append, threading.Lock()


def append_and_die(tables, table, *arguments):
    global count
    with one_at_a_time:
        append(tables, table, *arguments)
        count -= table != "run_attempts"
        if count == 0:
            print(table, flush=True)
            os.killpg(0, signal.SIGKILL)


Tables.append = append_and_die
job(sys.argv[2:])
