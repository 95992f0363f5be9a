"""Write the last section of warehouse.md from the reader's vocabulary."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from nodecover.input.cells import meanings
from nodecover.input.cells.meanings import ColumnType, InputKind

HEADING = "## The vocabulary\n"
TABLES = {
    InputKind.LINKS: "links",
    InputKind.EVENTS: "logs",
    InputKind.USERS: "users",
    InputKind.VISITS: "returns",
    InputKind.VALUES: "returns with a value",
    InputKind.SENDS: "sends",
    InputKind.AMOUNTS: "tables with a worth or a value",
}
ASKS = {
    ColumnType.DOUBTFUL: "Asks, unless it has one value",
    ColumnType.SERVER: "Asks if over a tenth of the ids act under several values",
    ColumnType.CURRENCY: "Stops at several currencies",
    ColumnType.REFUNDS: "Stops at amounts other than zero",
}


def code(words: str | Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in (words.split() if isinstance(words, str) else words))


def table(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [f"| {header} |", "|---" * (header.count("|") + 1) + "|"]
    return "\n".join(lines + [f"| {' | '.join(row)} |" for row in rows])


def effect(entry: meanings.Entry, word_lists: list[Mapping[str, str]]) -> str:
    if entry.reason:
        return f"If {entry.type.value}: *{entry.reason}*"
    if entry.type in ASKS:
        return ASKS[entry.type]
    if entry.words is meanings.EVENT_KINDS:
        return "The kinds of events"
    return f"List {word_lists.index(entry.words) + 1}" + (
        ". Any other value asks" if entry.type is ColumnType.STATUS else ""
    )


def section() -> str:
    word_lists: list[Mapping[str, str]] = []
    for entry in meanings.COLUMNS:
        if entry.words and entry.words not in (*word_lists, meanings.EVENT_KINDS):
            word_lists.append(entry.words)
    columns = (
        (
            code(entry.names),
            ", ".join(name for kind, name in TABLES.items() if kind in entry.inputs),
            effect(entry, word_lists),
        )
        for entry in meanings.COLUMNS
    )
    values = (
        (str(number), code(words), f"*{reason}*" if reason else "It counts")
        for number, word_list in enumerate(word_lists, 1)
        for reason, words in word_list.items()
    )
    kinds = ((code(words), f"*{reason}*") for reason, words in meanings.EVENT_KINDS.items())
    doubts = [
        (code(meanings.DOUBTFUL_WORDS), "Always"),
        (
            code(meanings.DOUBTFUL_CHANNELS),
            "In a column's name, and in the vocabulary's own columns",
        ),
        (code(meanings.DOUBTFUL_IN_VALUES), "With `--value-column`"),
        *((code(first), f"Beside {code(second)}") for first, second in meanings.DOUBTFUL_PAIRS),
        (code(meanings.RECEIVERS), "At the start of a column's name that ends in `type` or `kind`"),
    ]
    return f"""{HEADING}
Letter case and separators do not matter, except for a leading `__`. The words in italics are the
reasons in the summary.

{table("Kind of event | Its row is set aside as", kinds)}

A column takes the first row below that has its name. A flag about a user may also start with its owner, as in
`friend_is_banned`: {code(meanings.OWNERS)}. In a column of times, 1970-01-01 and 9999-12-31 mean never.

{table("Column | In | Effect", columns)}

{table("List | Value | Effect", values)}

{table("Doubtful word | When", doubts)}

The words for removing are also doubtful alone, as in `is_removed`. The values of any other column of
text are searched for doubtful words if its name ends in {code(meanings.LIKE_KIND)}.
"""


def updated(page: str) -> str:
    return page.partition(HEADING)[0] + section()


if __name__ == "__main__":
    path = Path(__file__).with_name("warehouse.md")
    path.write_text(updated(path.read_text()))
