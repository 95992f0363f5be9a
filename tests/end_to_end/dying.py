"""Run a command, and kill it with its JVM after COUNT commits: dying.py COUNT ARGUMENTS..."""

import os
import signal
import sys
import threading

from nodecover.cli import job
from nodecover.store.tables import Tables

commits_left = int(sys.argv[1])
append = Tables.append
one_at_a_time = threading.Lock()


def append_and_die(tables, table, *arguments):
    global commits_left
    with one_at_a_time:
        append(tables, table, *arguments)
        if table != "run_attempts":
            commits_left -= 1
        if commits_left == 0:
            print(table, flush=True)
            os.killpg(0, signal.SIGKILL)


Tables.append = append_and_die
job(sys.argv[2:])
