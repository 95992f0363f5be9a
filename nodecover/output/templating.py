"""The templates of the report and of what a notebook shows. They escape all text."""

import jinja2

from nodecover.output import formatting, summary
from nodecover.progress import format_gap, format_number


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nodecover.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["summary"] = summary
    environment.filters |= {
        "figure": format_number,
        "gap": format_gap,
        "amount": formatting.amount,
        "day": formatting.long_date,
        "points": formatting.points,
        "rate": formatting.rate,
        "whole": formatting.whole,
    }
    return environment
