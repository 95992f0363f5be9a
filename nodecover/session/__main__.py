"""Fetch Delta's JARs if they are not there, and print their paths as `--jars` takes them."""

import sys

from nodecover.errors import SetupError
from nodecover.session.jars import delta_jars

try:
    print(",".join(map(str, delta_jars())))
except SetupError as error:
    sys.exit(f"Error: {error}")
