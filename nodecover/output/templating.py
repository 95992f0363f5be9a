"""The templates of the report and of what a notebook shows. They escape all text."""

from collections.abc import Callable

import jinja2

from nodecover.output import summary
from nodecover.progress import figure


def templates(**filters: Callable[..., str]) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nodecover.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["summary"] = summary
    environment.filters |= {"figure": figure, "percent": summary.percent, **filters}
    return environment
