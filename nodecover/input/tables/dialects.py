"""Text that is no plain table. Some is rewritten as CSV or JSON Lines; the rest is refused by name.

Taken for a table, `1 "ann"` in a Pajek file would be a link, whatever else is skipped as broken.
"""

import ast
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import TextIO

from nodecover.errors import InputError
from nodecover.input.tables.decoding import Dialect, Lines, plain_lines
from nodecover.input.tables.delimited import LONGEST_LINE

# How each starts, after any comments, and how NetworkX reads it.
_GRAPHS = {
    r"(?i:\*(vertices|network)\s)": ("a Pajek file", "read_pajek({!r})"),
    r"((Creator|Version) .*\s+)*graph\s*\[(?=(?s:.*)\bnode\s*\[[^\]]*\blabel\s)": ("GML", "read_gml({!r})"),
    r"((Creator|Version) .*\s+)*graph\s*\[": ("GML", "read_gml({!r}, 'id')"),
    r"(?=<)(?s:.*)<graphml\b": ("GraphML", "read_graphml({!r})"),
    r"(?=<)(?s:.*)<gexf\b": ("GEXF", "read_gexf({!r})"),
}  # fmt: skip
_OTHERS = {
    r"(?i:(strict\s+)?(di)?graph(\s+(\w+|\".*\"))?\s*\{)": "a Graphviz file",
    r"(c( .*)?\n)*p [a-z]+ \d+ \d+\s": "a DIMACS file",
    r"(?i:nodedef>|dl[\s,]+n\s*=|LEDA\.GRAPH|\(tlp )": "a graph in GDF, DL, LEDA or TLP",
    r"\{(?=(?s:.*)\"(nodes|elements)\"\s*:\s*[\[{])(?!.*\}\s*\n\s*\{)": "a graph in JSON",
    r"(?i:<(\?xml|!doctype|html|table)\b)": "XML or a web page",
    r"(?i:(create (table|database)|insert into|drop table) |begin( transaction)?;|pragma \w+=|"
    r"set \w+ = |/\*M?!|\\restrict )": "an SQL dump",
    r"-\[ RECORD 1 \]|\*+ 1\. row \*": "a query's result with a line for each cell",
}
# An object over several lines, or one alone that holds a list of rows or pandas' columns.
_DOCUMENT = (
    r'\{\s*("\w+"\s*:\s*\[\s*)?\n|\{(?=.*\Z)("[^"]*":\{"0":|"0":\{|'
    r'.*?"(data|rows|results|records|value|links|edges)"\s*:\s*\[\s*[\[{])'
)
_ARRAY = r'\[\s*([\[{"]|-?[\d.]+\s*,|-?[\d.]*\s*\]?\s*$)'
_EDGE = re.compile(r"(.+?)([ \t,;|])(\{(?:'.*)?\})\s*")
_BAR = "[|│┃┆]"
_RULE = re.compile(r"(?=.*[-=─━═]{3})[-+=:|,;\s\u2500-\u257f]+")
_FOOTER = r"\W*\d+ rows?( affected| selected| in set.*|\s+\d+ columns?)?\W*|Time: [\d.]+ ms.*"
_TYPES = r"│(\s*(u?int\d+|varchar|double|float|boolean|date|uuid|(time|decimal)[^│]*?)\s*│)+"
_ELIDED = rf"^only showing top|\d+ shown\)|(\.\.\.|…|\s·)\s*({_BAR}|$)"


def dialect_of(lines: list[str], name: str) -> Dialect | None:
    """From a file's first lines."""
    lines = [line for line in lines[:500] if not re.match(r"\s*$|[#%]|(--|//)(\s+\w|$)", line)]
    start = "\n".join(lines).lstrip()
    for pattern, (form, call) in _GRAPHS.items():
        if re.match(pattern, start):
            raise InputError(
                f"{name} is {form}, which is no table. Convert it in Python: import networkx as nx; "
                f"nx.to_pandas_edgelist(nx.{call.format(name)}).to_csv('edges.csv', index=False). "
                "If the graph is undirected, an edge's ends may swap, so give --users too."
            )
    for pattern, form in _OTHERS.items():
        if re.match(pattern, start):
            raise InputError(f"{name} is {form}, which is no table. Export its rows as CSV.")
    if re.match(_DOCUMENT, start):
        raise InputError(
            f"{name} is JSON, but neither an array nor one object per line. For rows under a key, "
            "take what jq -c '.KEY[]' writes; for one object after another, jq -c '.'; in pandas, "
            "give orient='records'."
        )
    if re.match(_ARRAY, start):
        return array_items
    edge = _EDGE.fullmatch(start.partition("\n")[0])
    marks = edge[1].count(edge[2]) if edge and start[0] != "{" else 0
    if marks == 1 or (edge and marks and edge[2] == " "):  # then ids with spaces are refused
        return _edges
    return _printed if any(map(_RULE.fullmatch, lines[:4])) else None


def _csv(cells: Iterable[object]) -> str:
    texts = ("\\N" if cell is None else str(cell) for cell in cells)
    return ",".join('"' + text.replace('"', '""') + '"' for text in texts)


def array_items(text: TextIO, name: str) -> Lines:
    """A JSON array of objects, of rows or of ids. It may be one line, so it is read in pieces."""
    decode = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode
    gap, end = re.compile(r"[\s\ufeff]*[\[,]\s*"), re.compile(r"[\s\ufeff]*[\[,]?\s*\]\s*\Z")
    held, at, number = "", 0, 1
    while True:
        if len(held) - at < 4 * LONGEST_LINE and (more := text.read(10 * LONGEST_LINE)):
            held, at = held[at:] + more, 0
        if end.match(held, at):
            return
        try:
            start = found.end() if (found := gap.match(held, at)) else len(held)
            number += held.count("\n", at, start)
            item, at = decode(held, start)
        except (ValueError, RecursionError):
            raise InputError(
                f"{name} is not one whole JSON array: it is cut short or damaged at line {number}. "
                "Export it again, or give one object per line."
            ) from None
        if isinstance(item, dict):
            yield number, held[start:at].replace("\n", " ")
        else:
            yield number, _csv(item if isinstance(item, list) else [item])
        number += held.count("\n", start, at)


def _edges(text: TextIO, name: str) -> Lines:
    """NetworkX's `1 101 {'probability': 0.1}`. The braces hold Python, which is parsed and not run."""
    for number, line in plain_lines(text, name):
        if edge := not line.startswith("#") and _EDGE.fullmatch(line):
            ids = [one.strip() for one in edge[1].split(edge[2]) if one]
            if len(ids) != 2:
                raise InputError(
                    f"{name} line {number} does not start with two ids. If ids have {edge[2]!r} in "
                    "them, give write_edgelist another delimiter, such as '\\t'."
                )
            with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
                ends = dict(zip(("active", "churned"), ids, strict=True))
                line = json.dumps(ends | _attributes(edge[3]) | ends, ensure_ascii=False)
        yield number, line


def _attributes(braces: str) -> dict[str, str | None]:
    def text(part: ast.expr) -> str | None:
        value = part.value if isinstance(part, ast.Constant) else ast.unparse(part)
        return None if value is None else str(value)

    found = ast.parse(re.sub(r"\bnp\.\w+\(", "(", braces), mode="eval").body
    if not isinstance(found, ast.Dict):
        raise ValueError(braces)
    return {str(text(k)): text(v) for k, v in zip(found.keys, found.values, strict=True) if k}


def _printed(text: TextIO, name: str) -> Lines:
    """A query's result with a rule under its header, as psql, MySQL, sqlcmd or Markdown have it."""
    lines = plain_lines(text, name)
    first = list(islice(lines, 500))
    rule = next((line for _, line in first if _RULE.fullmatch(line)), "")
    starts = [run.start() for run in re.finditer(r"[-=─━═]+", rule)]
    is_spaced = len(starts) > 1 and not rule.strip("-= ")
    is_barred = re.search(r"[^-=,;\s]", rule)
    types_at = 5 if first and first[0][1].startswith("shape: (") else None  # as Polars prints
    for number, line in chain(first, lines):
        if number == types_at or _RULE.fullmatch(line) or re.fullmatch(f"{_FOOTER}|{_TYPES}", line):
            continue
        if (is_spaced or is_barred) and re.search(_ELIDED, line):
            raise InputError(
                f"{name} is a printed table that leaves rows or letters out, as at line {number}. "
                "Export it as CSV."
            )
        if is_spaced and all(line[at - 1 : at] == " " for at in starts[1:]):
            line = _csv(line[a:b].strip() for a, b in pairwise([0, *starts[1:], len(line)]))
        elif is_spaced:
            line = _csv(line.split())
        elif is_barred and re.search(_BAR, line):
            inside = re.sub(rf"^\s*{_BAR}(.*){_BAR}\s*$", r"\1", line)
            if len(cells := re.split(_BAR, inside)) > len(starts):  # an id has a bar in it
                cells = re.split(rf"\s{_BAR}(?:\s|$)", inside)
            line = _csv(cell.strip() for cell in cells)
        yield number, line
