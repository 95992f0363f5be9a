"""Many `nodecover` commands in one process of their own, which starts its Spark as a user's does."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

SCRIPTS = Path(__file__).with_name("end_to_end")


@contextmanager
def started(python, folder, environment, script, *arguments):
    """Yield the process of a script in end_to_end/. It writes its errors to the folder's `log`."""
    command = [python, SCRIPTS / script, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (folder / "log").open("a") as log,
        subprocess.Popen(
            command, env=environment, cwd=folder, stderr=log, start_new_session=True, **pipes
        ) as process,
    ):
        yield process


class Prompt:
    """The test's end of a process that runs end_to_end/prompt.py or serverless.py."""

    def __init__(self, process, folder):
        self.process = process
        self.folder = folder

    def send(self, request):
        """Return the `code`, `output` and `error` of a list of arguments, or of Python code."""
        print(json.dumps(request), file=self.process.stdin, flush=True)
        with (self.folder / "log").open("a") as log:
            while not (line := self.process.stdout.readline()).startswith("answer "):
                assert line, self.end_of_log()
                log.write(line)
            log.write(line)
        return json.loads(line.removeprefix("answer "))

    def ask(self, *arguments, fails=0):
        """Return a command's JSON, or its error if it `fails` with that exit code."""
        answer = self.send([*arguments, "--json", "--verbose"])
        assert answer["code"] == fails, f"{answer['error']}\n{self.end_of_log()}"
        return answer["error"] if fails else json.loads(answer["output"])

    def execute(self, code):
        """Return what this Python code prints."""
        answer = self.send(code)
        assert answer["code"] == 0, self.end_of_log()
        return answer["output"]

    def end_of_log(self):
        return (self.folder / "log").read_text()[-4000:]


@contextmanager
def prompt(python, folder, environment, script="prompt.py"):
    with started(python, folder, environment, script) as process:
        yield Prompt(process, folder)


@contextmanager
def cluster_prompt(python, folder, environment):
    """Yield a prompt whose snapshots go to the store, as they do on a cluster."""
    with prompt(python, folder, environment) as session:
        session.execute(
            "from nodecover.session import snapshots as s; s.is_local = lambda _: False"
        )
        yield session


@contextmanager
def stalled(spark, folder, step, *arguments):
    """Yield a command's process after that step, or None if it has no such step. Then kill it."""
    gateway = spark.sparkContext._gateway.gateway_parameters
    environment = os.environ | {"TMPDIR": str(folder), "PYSPARK_GATEWAY_PORT": str(gateway.port)}
    environment["PYSPARK_GATEWAY_SECRET"] = gateway.auth_token
    words = map(str, (step, *arguments))
    with started(sys.executable, folder, environment, "stalling.py", *words) as process:
        try:
            has_stalled = any(line.startswith("stalled after") for line in process.stdout)
            assert has_stalled or process.wait() == 0, (folder / "log").read_text()[-4000:]
            yield process if has_stalled else None
        finally:
            process.kill()
