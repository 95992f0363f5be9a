"""The options of `train` and `score`."""

from typing import Annotated

from pydantic import AfterValidator

from nodecover.config.kinds import Count, Name, Names, Seed, Source
from nodecover.config.parsing import Topic, option
from nodecover.config.reading import Reading


def _column_and_value(given: str) -> str:
    if "=" not in given or not given.partition("=")[0].strip():
        raise ValueError("should be a column and its value, such as campaign_group=holdout")
    return given


class Training(Reading):
    """Everything that `train` takes."""

    label: Names = option(
        ..., "The column with the outcome. If you name several, all must be true.", "COLUMNS"
    )
    model: Name = option(..., "The name to store the model under.", "NAME", topic=Topic.OBJECTIVE)
    control: Annotated[str, AfterValidator(_column_and_value)] | None = option(
        None,
        "Which rows are the control group. The model then predicts the uplift: what an invitation adds. "
        "Default: the holdout, in a log from `outcomes`.",
        "COLUMN=VALUE",
    )
    links: Source = option(
        None, "The campaign's links, to add each user's number of links as a feature.", "LINKS"
    )
    features: Names = option([], "Use only these features.", "COLUMNS")
    drop: Names = option([], "Do not use these columns as features.", "COLUMNS")
    time_column: str | None = option(
        None,
        "The column with each row's time, or `none`. The latest rows validate the model.",
        "COLUMN",
        topic=Topic.COLUMNS,
    )
    rounds: Count = option(500, "The most boosting rounds.", "K")
    workers: int = option(
        2, "The most Spark tasks to train on. With 0, one task trains on a sample.", "W", ge=0
    )
    sample_rows: Count = option(
        1_000_000,
        "The most rows in that sample, which is also used where Spark cannot distribute the training.",
        "K",
    )
    seed: Seed = option(
        0, "The random seed. The same seed gives the same result.", "S", topic=Topic.TUNING
    )


class Scoring(Reading):
    model: Name = option(
        ..., "The model from `train`: NAME, or NAME@3 for a version.", "NAME", topic=Topic.OBJECTIVE
    )
    out: Source = option(
        None,
        "Write the scored links to a .csv or .parquet file, a Delta folder or a table.",
        "TARGET",
    )
