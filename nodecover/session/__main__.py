"""Helper commands for the scripts and the Makefile: `python -m nodecover.session ...`

(nothing)  fetch Delta's JARs if they are not there, and print their paths as `--jars` takes them
CLOUD...   the same, with the connectors of these: s3, azure, gcs
java       install Java if the machine has no suitable one, and print the value for JAVA_HOME
submit APPLICATION [spark-submit options] -- COMMAND [nodecover options]
"""

import logging
import os
import sys

from nodecover.errors import NodecoverError
from nodecover.session.clouds import CLOUDS
from nodecover.session.jars import delta_artifacts, fetch_jars
from nodecover.session.java import provide_java
from nodecover.session.submitting import submit_command


def main(arguments: list[str]) -> None:
    match arguments:
        case _ if {*arguments} <= CLOUDS.keys():
            connectors = [jar for name in arguments for jar in CLOUDS[name].artifacts()]
            print(",".join(map(str, fetch_jars(delta_artifacts() + connectors))))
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
