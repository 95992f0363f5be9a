"""`nodecover` commands in one process, and so in one JVM: a JSON list in, a JSON answer out.

Snapshots go to the store, as they do on a cluster.
"""

import io
import json
import sys
from contextlib import redirect_stdout

from nodecover.cli import job
from nodecover.cli.terminal import explain_failure
from nodecover.session import snapshots

snapshots.is_local = lambda spark: False
for line in sys.stdin:
    with redirect_stdout(io.StringIO()) as printed:
        try:
            job([*json.loads(line), "--json", "--verbose"])
            answer = {"value": json.loads(printed.getvalue())}
        except Exception as error:
            answer = {"code": explain_failure(error, verbose=True), "error": str(error)}
    print("answer", json.dumps(answer), flush=True)
