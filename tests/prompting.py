"""Many `nodecover` commands in one process of their own, which starts its Spark as a user's does."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def started(folder, environment, script, *arguments):
    """A script of end_to_end/, which writes its errors to the folder's `log`."""
    command = [sys.executable, Path(__file__).with_name("end_to_end") / script, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (folder / "log").open("a") as log,
        subprocess.Popen(
            command, env=environment, cwd=folder, stderr=log, start_new_session=True, **pipes
        ) as process,
    ):
        yield process


@contextmanager
def prompt(folder, environment):
    """Gives `ask`: a command's JSON, or with `fails` the message of its error."""

    def ask(*arguments, fails=0):
        print(json.dumps(arguments), file=process.stdin, flush=True)
        with (folder / "log").open("a") as log:
            while not (line := process.stdout.readline()).startswith("answer "):
                assert line, (folder / "log").read_text()[-4000:]
                log.write(line)
            log.write(line)
        said = json.loads(line.removeprefix("answer "))
        assert said.get("code", 0) == fails, said
        return said["error" if fails else "value"]

    with started(folder, environment, "prompt.py") as process:
        yield ask


@contextmanager
def stalled(spark, folder, step, *arguments):
    """A command's process after that step, or None if it has no such step. It is killed in the end."""
    gateway = spark.sparkContext._gateway.gateway_parameters
    environment = os.environ | {"TMPDIR": str(folder), "PYSPARK_GATEWAY_PORT": str(gateway.port)}
    environment["PYSPARK_GATEWAY_SECRET"] = gateway.auth_token
    with started(folder, environment, "stalling.py", *map(str, (step, *arguments))) as process:
        try:
            has_stalled = any(line.startswith("stalled after") for line in process.stdout)
            assert has_stalled or process.wait() == 0, (folder / "log").read_text()[-4000:]
            yield process if has_stalled else None
        finally:
            process.kill()
