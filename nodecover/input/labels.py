"""Read the column of a users table by which a lift is split."""

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import numbers
from nodecover.input.cells.meanings import OLD
from nodecover.input.id_lists import IdList, match
from nodecover.input.matching import Ids
from nodecover.input.users import open_users
from nodecover.session.rows import Rows


def read_labels(options: Reading, column: str, known: Ids) -> Rows:
    """Return `(id, label)`, with the ids spelled as `known` has them."""
    source = open_users(known.rows.engine, options)
    table = source.table
    position = table.find("by", column)
    if position is None or table.types[position] == pa.null():
        raise InputError(
            f"--by {column}: name a column of text or numbers. {table.describe_columns()}"
        )
    parsing = source.parsing(source.row_filter(), {"label": numbers.text_parser(table, position)})
    rows = parsing.rows.materialize()
    if broken := rows.where("problem IS NOT NULL").count():
        raise parsing.refusal(broken, "Fix them, or take them out.")
    rows = rows.where(f"id IS NOT NULL AND coalesce(filter_reason, '') != '{OLD}'")
    matched = match("--users", IdList(Ids(rows.distinct("id"), table.name)), known)
    if not matched.counts["matched"]:
        raise InputError(
            f"{table.name} has none of the friends of {known.name}. Check --user-column."
        )
    labels = matched.respelled(rows).join(known.rows, "id", "semi")
    labels = labels.distinct("id", "nullif(label, '') AS label")
    repeated = labels.sql("SELECT id FROM {rows} GROUP BY id HAVING count(1) > 1").first(1, "id")
    if repeated:
        raise InputError(
            f"{table.name} gives the user {repeated[0].id} more than one {column}. Keep one row for "
            "each user."
        )
    return labels
