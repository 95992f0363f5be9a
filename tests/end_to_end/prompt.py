"""Answer requests in one process, and so in one JVM. tests/prompting.py sends them.

A request is a line of JSON: a list is the arguments of a command, and a string is Python code.
"""

import io
import json
import sys
from contextlib import redirect_stdout
from importlib.metadata import entry_points

from nodecover.cli.terminal import explain_failure


def run_command(arguments):
    """Call the installed entry point with no arguments, as a wheel task on Databricks does."""
    [entry_point] = entry_points(group="console_scripts", name="nodecover-job")
    sys.argv = ["nodecover-job", *arguments]
    entry_point.load()()


def serve(**variables):
    """Answer until the input ends. Each piece of Python code starts with these variables."""
    for line in sys.stdin:
        request = json.loads(line)
        answer = {"code": 0, "error": None}
        with redirect_stdout(io.StringIO()) as output:
            try:
                if isinstance(request, str):
                    exec(request, dict(variables))
                else:
                    run_command(request)
            except Exception as error:
                answer = {"code": explain_failure(error, verbose=True), "error": str(error)}
        print("answer", json.dumps(answer | {"output": output.getvalue()}), flush=True)


if __name__ == "__main__":
    serve()
