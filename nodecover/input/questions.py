"""Turn the doubts about all the tables into one error, with the lines of config that answer it."""

import json
from collections.abc import Collection, Sequence
from types import SimpleNamespace
from typing import NamedTuple

from nodecover.config import Reading, flag
from nodecover.errors import InputError
from nodecover.input.cells import column_rules
from nodecover.input.cells.meanings import DECLARED, ColumnType, InputKind
from nodecover.input.row_filter import DOUBTED, KINDS, NOT_KNOWN, SET_ASIDE, RowFilter
from nodecover.input.tables.table import Table
from nodecover.session.rows import Rows

RECIPES = 'under "Other shapes" in docs/warehouse.md'
_MOST_LABELS = 60
_ADVICE = {
    ColumnType.CURRENCY: "Convert the amounts to one currency and leave that column out, or filter on it.",
    ColumnType.REFUNDS: "Take the refunds off the amounts, and leave that column out.",
}


class Question(NamedTuple):
    column: str
    text: str
    option: str | None = None  # the filter that answers it
    kinds: Sequence[str] = ()  # the kinds of events to declare
    may_be_ignored: bool = (
        True  # a column of kinds may not, since its blocks and bans would be lost
    )


def find_questions(
    table: Table, row_filter: RowFilter, rows: Rows, totals: Collection[SimpleNamespace]
) -> list[Question]:
    """Return a question for each column in doubt. Only such a column costs a job.

    `totals` have the row filter's aggregates, each for one group of the rows.
    """
    questions = []
    for number, rule in enumerate(row_filter.rules):
        extremes = label_range(totals, number)
        if len(extremes) < 2:  # a column with one value tells no rows apart
            continue
        least, greatest = extremes[0][0], extremes[-1][0]
        if greatest != DOUBTED and (least, greatest) != (SET_ASIDE, NOT_KNOWN):
            continue
        distinct = rows.where(f"problem IS NULL AND label{number} IS NOT NULL")
        distinct = distinct.distinct(f"label{number} AS label")
        labels = sorted(row.label for row in distinct.first(_MOST_LABELS, "label DESC"))
        values = [label[1:] for label in labels if label[0] in (NOT_KNOWN, DOUBTED)]
        if rule.type is not ColumnType.DOUBTFUL or column_rules.are_few_words(values):
            questions.append(_question(table, row_filter, rule, values))
    return questions


def label_range(totals: Collection[SimpleNamespace], number: int) -> list[str]:
    """Return, in order, the distinct least and greatest labels of a rule in the groups of rows."""
    labels = (getattr(row, f"{end}_label{number}") for row in totals for end in ("min", "max"))
    return sorted({label for label in labels if label is not None})


def _question(
    table: Table, row_filter: RowFilter, rule: column_rules.ColumnRule, values: list[str]
) -> Question:
    name, option = table.label(rule.position), row_filter.option
    shown = ", ".join(repr(value[:60]) for value in values[:12])
    if len(values) > 12:
        shown += " and others"
    found = f"{table.name} has the column {name}, with {shown}"
    if rule.type in _ADVICE:
        return Question(name, f"{found}. {_ADVICE[rule.type]}", may_be_ignored=False)
    if rule.type in KINDS and InputKind.EVENTS in row_filter.inputs:
        text = f"{found}. What does each such event mean? Say it with --event KIND=MEANING."
        return Question(name, text, kinds=values, may_be_ignored=rule.type is not ColumnType.KIND)
    if option is None:
        return Question(name, f"{found}. Which rows count? Give a table that has only those.")
    fix = f"Name them with {flag(option)} {name}=VALUES, or the others with {name}!=VALUES."
    if column_rules.A_TIME in values:
        fix += " Times also take <, <=, > and >=, and no value stands for an empty cell."
    if "direction" in column_rules.words_in(name):
        fix += f" If each side has its own row, count the sender's, as {RECIPES}."
    return Question(name, f"{found}. Which rows count? {fix}", option)


def ask(questions: Sequence[Question], options: Reading) -> None:
    """Stop if there are questions. An answer is never suggested, since a wrong one does harm."""
    if not questions:
        return
    columns = list(dict.fromkeys(question.column for question in questions))
    lines = ["It is not clear which rows count."]
    lines += [f"{number}. {each.text}" for number, each in enumerate(questions, 1)]
    if answers := _answers(questions, options):
        lines += [
            "To answer in a file for --config, replace the capitals in these lines:",
            *answers,
        ]
    if ignorable := list(dict.fromkeys(each.column for each in questions if each.may_be_ignored)):
        lines.append(
            "For a column that says nothing about which rows count, give --ignore-column instead:"
        )
        lines.append(f"  # ignore_column: {_quoted([*options.ignore_column, *ignorable])}")
    reason = f"The meaning of the column {' and '.join(columns)} is not clear"
    raise InputError("\n".join(lines), reason=reason)


def _answers(questions: Sequence[Question], options: Reading) -> list[str]:
    """Return lines of YAML. They repeat what was given, since a config has each key only once."""
    lines = []
    if kinds := dict.fromkeys(kind for question in questions for kind in question.kinds):
        lines.append(f"  event:  # {', '.join(DECLARED)}")
        declarations = [*options.event, *(f"{kind}=MEANING" for kind in kinds)]
        lines += [f"    - {_quoted(declaration)}" for declaration in declarations]
    for option in dict.fromkeys(question.option for question in questions if question.option):
        given = options.users_where if option == "users_where" else options.where
        asked = [f"{each.column}=VALUES" for each in questions if each.option == option]
        lines += [f"  {option}:", *(f"    - {_quoted(condition)}" for condition in given + asked)]
    return lines


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
