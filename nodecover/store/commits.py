"""The files of a table's newest commit, from its Delta log on a local disk.

Delta works out a table's files with Spark jobs, anew for every query. On a laptop those jobs cost
more than a small generation does, and they grow with the number of runs in the store. A step that
is the newest commit needs none of them: no later commit can have changed it, so the files that it
added are its rows.
"""

import json
from pathlib import Path
from urllib.parse import unquote


def files_if_newest(table: Path, label: str) -> list[Path]:
    """The files that the commit with this label added; none unless it is the table's newest commit."""
    newest = max((table / "_delta_log").glob("[0-9]" * 20 + ".json"), default=None)
    if newest is None:
        return []
    actions = [json.loads(line) for line in newest.read_bytes().splitlines() if line]
    if label not in (each.get("commitInfo", {}).get("userMetadata") for each in actions):
        return []
    return [table / unquote(each["add"]["path"]) for each in actions if "add" in each]
