"""Recognise text that is not a plain table, and rewrite it as CSV or JSON Lines or refuse it.

The refusals matter even with --skip-bad-rows. If a Pajek file were read as a table, its line
`1 "ann"` would become a link.
"""

import ast
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import TextIO

from nodecover.errors import InputError
from nodecover.input.tables.decoding import Dialect, NumberedLines, plain_lines
from nodecover.input.tables.delimited import MAX_ROW_LENGTH

# For the start of a file, after any comments: the format's name, and the call that NetworkX reads it with.
_GRAPH_FORMATS = {
    r"(?i:\*(vertices|network)\s)": ("a Pajek file", "read_pajek({!r})"),
    r"((Creator|Version) .*\s+)*graph\s*\[(?=(?s:.*)\bnode\s*\[[^\]]*\blabel\s)": ("GML", "read_gml({!r})"),
    r"((Creator|Version) .*\s+)*graph\s*\[": ("GML", "read_gml({!r}, 'id')"),
    r"(?=<)(?s:.*)<graphml\b": ("GraphML", "read_graphml({!r})"),
    r"(?=<)(?s:.*)<gexf\b": ("GEXF", "read_gexf({!r})"),
}  # fmt: skip
_OTHER_FORMATS = {
    r"(?i:(strict\s+)?(di)?graph(\s+(\w+|\".*\"))?\s*\{)": "a Graphviz file",
    r"(c( .*)?\n)*p [a-z]+ \d+ \d+\s": "a DIMACS file",
    r"(?i:nodedef>|dl[\s,]+n\s*=|LEDA\.GRAPH|\(tlp )": "a graph in GDF, DL, LEDA or TLP",
    r"\{(?=(?s:.*)\"(nodes|elements)\"\s*:\s*[\[{])(?!.*\}\s*\n\s*\{)": "a graph in JSON",
    r"(?i:<(\?xml|!doctype|html|table)\b)": "XML or a web page",
    r"(?i:(create (table|database)|insert into|drop table) |begin( transaction)?;|pragma \w+=|"
    r"set \w+ = |/\*M?!|\\restrict )": "an SQL dump",
    r"-\[ RECORD 1 \]|\*+ 1\. row \*": "a query's result with a line for each cell",
}
_BLANK_OR_COMMENT = r"\s*$|[#%]|(--|//)(\s+\w|$)"
# It matches an object over several lines, or a lone one that holds a list of rows or pandas' columns.
_JSON_DOCUMENT = (
    r'\{\s*("\w+"\s*:\s*\[\s*)?\n|\{(?=.*\Z)("[^"]*":\{"0":|"0":\{|'
    r'.*?"(data|rows|results|records|value|links|edges)"\s*:\s*\[\s*[\[{])'
)
_JSON_ARRAY = r'\[\s*([\[{"]|-?[\d.]+\s*,|-?[\d.]*\s*\]?\s*$)'
_NETWORKX_EDGE = re.compile(r"(?P<ids>.+?)(?P<delimiter>[ \t,;|])(?P<attributes>\{(?:'.*)?\})\s*")

# These are the parts of a printed table.
_BAR = "[|│┃┆]"
_RULE = re.compile(r"(?=.*[-=─━═]{3})[-+=:|,;\s\u2500-\u257f]+")
_FOOTER = r"\W*\d+ rows?( affected| selected| in set.*|\s+\d+ columns?)?\W*|Time: [\d.]+ ms.*"
_DUCKDB_TYPES = r"│(\s*(u?int\d+|varchar|double|float|boolean|date|uuid|(time|decimal)[^│]*?)\s*│)+"
_POLARS_TYPES_LINE = 5
_TRUNCATION = rf"^only showing top|\d+ shown\)|(\.\.\.|…|\s·)\s*({_BAR}|$)"


def detect_dialect(first_lines: list[str], name: str) -> Dialect | None:
    """Return the function that rewrites a file's lines, or None if they need no rewriting."""
    lines = [line for line in first_lines[:500] if not re.match(_BLANK_OR_COMMENT, line)]
    start = "\n".join(lines).lstrip()
    _refuse_other_formats(start, name)
    if re.match(_JSON_ARRAY, start):
        return json_array_lines
    edge = _NETWORKX_EDGE.fullmatch(start.partition("\n")[0])
    if edge and not start.startswith("{"):
        count = edge["ids"].count(edge["delimiter"])
        if count == 1 or (count and edge["delimiter"] == " "):  # ids with spaces are refused later
            return _networkx_lines
    return _printed_table_lines if any(map(_RULE.fullmatch, lines[:4])) else None


def _refuse_other_formats(start: str, name: str) -> None:
    for pattern, (format_name, call) in _GRAPH_FORMATS.items():
        if re.match(pattern, start):
            raise InputError(
                f"{name} is {format_name}, which is no table. Convert it in Python: import networkx as "
                f"nx; nx.to_pandas_edgelist(nx.{call.format(name)}).to_csv('edges.csv', index=False). "
                "If the graph is undirected, an edge's ends may swap, so give --users too."
            )
    for pattern, format_name in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise InputError(f"{name} is {format_name}, which is no table. Export its rows as CSV.")
    if re.match(_JSON_DOCUMENT, start):
        raise InputError(
            f"{name} is JSON, but neither an array nor one object per line. For rows under a key, "
            "take what jq -c '.KEY[]' writes; for one object after another, jq -c '.'; in pandas, "
            "give orient='records'."
        )


def _csv_line(cells: Iterable[object]) -> str:
    texts = ("\\N" if cell is None else str(cell) for cell in cells)
    return ",".join('"' + text.replace('"', '""') + '"' for text in texts)


def json_array_lines(text: TextIO, name: str) -> NumberedLines:
    """Yield a line for each object, row or id of a JSON array.

    The whole array may be one line, so it is read in chunks.
    """
    decode = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode
    before_item = re.compile(r"[\s\ufeff]*[\[,]\s*")
    array_end = re.compile(r"[\s\ufeff]*[\[,]?\s*\]\s*\Z")
    buffer = ""
    offset = 0
    line_number = 1
    while True:
        if len(buffer) - offset < 4 * MAX_ROW_LENGTH and (chunk := text.read(10 * MAX_ROW_LENGTH)):
            buffer = buffer[offset:] + chunk
            offset = 0
        if array_end.match(buffer, offset):
            return
        separator = before_item.match(buffer, offset)
        start = separator.end() if separator else len(buffer)
        line_number += buffer.count("\n", offset, start)
        try:
            item, offset = decode(buffer, start)
        except (ValueError, RecursionError):
            raise InputError(
                f"{name} is not one whole JSON array: it is cut short or damaged at line "
                f"{line_number}. Export it again, or give one object per line."
            ) from None
        if isinstance(item, dict):
            yield line_number, buffer[start:offset].replace("\n", " ")
        else:
            yield line_number, _csv_line(item if isinstance(item, list) else [item])
        line_number += buffer.count("\n", start, offset)


def _networkx_lines(text: TextIO, name: str) -> NumberedLines:
    """Rewrite lines like `1 101 {'probability': 0.1}` as JSON objects."""
    for number, line in plain_lines(text, name):
        edge = _NETWORKX_EDGE.fullmatch(line)
        if edge and not line.startswith("#"):
            ids = [part.strip() for part in edge["ids"].split(edge["delimiter"]) if part]
            if len(ids) != 2:
                raise InputError(
                    f"{name} line {number} does not start with two ids. If ids have "
                    f"{edge['delimiter']!r} in them, give write_edgelist another delimiter, such "
                    "as '\\t'."
                )
            with suppress(SyntaxError, ValueError, RecursionError, MemoryError):  # a broken row
                record: dict[str, str | None] = {"active": ids[0], "churned": ids[1]}
                for key, value in _parse_attributes(edge["attributes"]).items():
                    record.setdefault(key, value)
                line = json.dumps(record, ensure_ascii=False)
        yield number, line


def _parse_attributes(source: str) -> dict[str, str | None]:
    """Return the entries of a Python dict as text. The source is parsed, and never run."""

    def as_text(node: ast.expr) -> str | None:
        value = node.value if isinstance(node, ast.Constant) else ast.unparse(node)
        return None if value is None else str(value)

    tree = ast.parse(re.sub(r"\bnp\.\w+\(", "(", source), mode="eval").body
    if not isinstance(tree, ast.Dict):
        raise ValueError(source)
    entries = zip(tree.keys, tree.values, strict=True)
    return {str(as_text(key)): as_text(value) for key, value in entries if key}


def _printed_table_lines(text: TextIO, name: str) -> NumberedLines:
    """Rewrite as CSV a table with a rule under its header, as psql, sqlcmd or Markdown has it."""
    lines = plain_lines(text, name)
    first_lines = list(islice(lines, 500))
    rule = next((line for _, line in first_lines if _RULE.fullmatch(line)), "")
    column_starts = [run.start() for run in re.finditer(r"[-=─━═]+", rule)]
    is_fixed_width = len(column_starts) > 1 and not rule.strip("-= ")
    has_bars = re.search(r"[^-=,;\s]", rule)
    is_polars = bool(first_lines) and first_lines[0][1].startswith("shape: (")
    for number, line in chain(first_lines, lines):
        if is_polars and number == _POLARS_TYPES_LINE:
            continue
        if _RULE.fullmatch(line) or re.fullmatch(f"{_FOOTER}|{_DUCKDB_TYPES}", line):
            continue
        if (is_fixed_width or has_bars) and re.search(_TRUNCATION, line):
            raise InputError(
                f"{name} is a printed table that leaves rows or letters out, as at line {number}. "
                "Export it as CSV."
            )
        if is_fixed_width:
            line = _csv_line(_split_fixed_width(line, column_starts))
        elif has_bars and re.search(_BAR, line):
            line = _csv_line(_split_at_bars(line, len(column_starts)))
        yield number, line


def _split_fixed_width(line: str, column_starts: list[int]) -> list[str]:
    if any(line[start - 1 : start] != " " for start in column_starts[1:]):
        return line.split()  # the line is not aligned with the rule
    edges = [0, *column_starts[1:], len(line)]
    return [line[start:stop].strip() for start, stop in pairwise(edges)]


def _split_at_bars(line: str, width: int) -> list[str]:
    inside = re.sub(rf"^\s*{_BAR}(.*){_BAR}\s*$", r"\1", line)
    cells = re.split(_BAR, inside)
    if len(cells) > width:  # an id has a bar in it
        cells = re.split(rf"\s{_BAR}(?:\s|$)", inside)
    return [cell.strip() for cell in cells]
