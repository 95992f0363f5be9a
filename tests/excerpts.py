"""Excerpts of a command's output, in which a line `...` stands for any lines that are left out."""

import re
from difflib import SequenceMatcher

GAP = "...\n"


def is_excerpt(excerpt, output):
    lines = excerpt.splitlines(keepends=True)
    pattern = "".join(r"(?:.*\n)*?" if line == GAP else re.escape(line) for line in lines)
    return re.fullmatch(pattern, output) is not None


def updated_excerpt(excerpt, output):
    """Return the excerpt with each passage replaced by as many lines of output, the most similar.

    If there is no gap, or the output is too short for the passages, return the whole output.
    """
    passages = [text.splitlines(keepends=True) for text in re.split(r"(?m)^\.\.\.\n", excerpt)]
    lines = output.splitlines(keepends=True)
    if len(passages) == 1 or sum(map(len, passages)) > len(lines):
        return output
    updated = []
    position = 0
    for index, passage in enumerate(passages):
        last_start = len(lines) - sum(map(len, passages[index:]))
        if index == 0:
            start = 0
        elif index == len(passages) - 1:
            start = last_start
        else:
            starts = range(position, last_start + 1)
            start = max(starts, key=lambda at: _similarity(passage, lines[at:]))
        position = start + len(passage)
        updated.append("".join(lines[start:position]))
    return GAP.join(updated)


def _similarity(passage, lines):
    pairs = zip(passage, lines, strict=False)
    return sum(SequenceMatcher(None, old, new, autojunk=False).ratio() for old, new in pairs)
