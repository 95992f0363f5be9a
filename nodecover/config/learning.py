"""The options of `train` and `score`."""

from typing import Annotated

from pydantic import AfterValidator

from nodecover.config.kinds import Count, Name, Names, Seed, Source
from nodecover.config.parsing import option
from nodecover.config.reading import Reading


def _column_and_value(given: str) -> str:
    if "=" not in given or not given.partition("=")[0].strip():
        raise ValueError("should be a column and its value, such as campaign_group=holdout")
    return given


class Training(Reading):
    """Everything that `train` takes."""

    label: Names = option(..., "The outcome column; several must all be true.", "COLUMNS")
    model: Name = option(..., "The name to store the model under.", "NAME")
    control: Annotated[str, AfterValidator(_column_and_value)] | None = option(
        None,
        "The rows that were not treated. The model then predicts the increment.",
        "COLUMN=VALUE",
    )
    links: Source = option(None, "The campaign's graph, for the degree features.", "LINKS")
    features: Names = option([], "Use only these features.", "COLUMNS")
    drop: Names = option([], "Columns that are no features.", "COLUMNS")
    time_column: str | None = option(None, "Validate on the latest rows, or `none`.", "COLUMN")
    rounds: Count = option(500, "The most boosting rounds.", "K")
    workers: int = option(2, "Training tasks, if free; 0 trains a sample in one task.", "W", ge=0)
    sample_rows: Count = option(1_000_000, "The most rows to train on without barrier stages.", "K")
    seed: Seed = option(0, "The same seed gives the same split.", "S")


class Scoring(Reading):
    model: Name = option(..., "The model: NAME, or NAME@3 for a version.", "NAME")
    out: Source = option(None, "Where the scored links go: .csv, .parquet or a table.", "TARGET")
