"""The SQL files that come with the package."""

from functools import cache
from pathlib import Path


@cache
def shipped(kind: str) -> dict[str, str]:
    """Return the SQL of the `views` or of the `queries`, by name."""
    package = Path(__file__).parents[1]
    # A wheel has sql/ inside the package, and a checkout has it beside the package.
    folder = package / "sql" if (package / "sql").is_dir() else package.parent / "sql"
    return {
        file.stem: file.read_text(encoding="utf-8").strip().rstrip(";")
        for file in sorted((folder / kind).glob("*.sql"))
    }
