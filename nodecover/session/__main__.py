"""What the scripts and the Makefile ask of Python: `python -m nodecover.session ...`

(nothing)  fetch Delta's JARs if they are not there, and print their paths as `--jars` takes them
s3         the same, with those of the S3 connector
java       install Java if none will do, and print what JAVA_HOME should be
submit APPLICATION [spark-submit options] -- COMMAND [nodecover options]
"""

import logging
import os
import sys

from nodecover.errors import NodecoverError
from nodecover.session.jars import delta_artifacts, fetched, s3_artifacts
from nodecover.session.java import provide_java
from nodecover.session.submitting import submit_command


def main(words: list[str]) -> None:
    match words:
        case [] | ["s3"]:
            needed = delta_artifacts() + (s3_artifacts() if words else [])
            print(",".join(map(str, fetched(needed))))
        case ["java"]:
            print(provide_java())
        case ["submit", application, *rest] if "--" in rest[:-1]:
            split = rest.index("--")
            command = submit_command(rest[:split], application, rest[split + 1 :])
            os.execv(command[0], command)
        case _:
            sys.exit(__doc__)


logging.basicConfig(level=logging.INFO, format="%(message)s")
try:
    main(sys.argv[1:])
except NodecoverError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(error.exit_code)
