"""Profile the candidate features: whether each is a number, and a category's common values."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from nodecover.model.features import MAX_CATEGORIES, Candidate, Feature
from nodecover.progress import note

_DATE = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d))($|[ T,])"


def describe_features(rows: DataFrame, candidates: Sequence[Candidate]) -> list[Feature]:
    """Return the usable features, with their ranges or categories. This takes two passes."""
    aggregates = (
        f"""struct(
            count_if(NOT {c.is_missing()}) AS present,
            count_if(NOT {c.is_missing()} AND {c.number} IS NULL) AS unreadable,
            count_if({c.as_text()} RLIKE r'{_DATE}') AS dates,
            approx_count_distinct({c.as_text()}) AS distinct_values,
            min(IF({c.is_missing()}, NULL, {c.number})) AS low,
            max(IF({c.is_missing()}, NULL, {c.number})) AS high)"""
        for c in candidates
    )
    total, *profiles = rows.selectExpr("count(1)", *aggregates).collect()[0]
    features = []
    categorical = []
    for candidate, profile in zip(candidates, profiles, strict=True):
        name = candidate.name
        feature = Feature(name=name, missing=1 - profile.present / max(total, 1))
        if not profile.present:
            note(f"{name} is not used as a feature, because no row has a value.")
        elif profile.dates >= 0.9 * profile.present:
            continue
        elif not profile.unreadable:
            features.append(feature.model_copy(update={"low": profile.low, "high": profile.high}))
        elif profile.distinct_values > max(MAX_CATEGORIES, profile.present / 2):
            note(
                f"{name} is not used as a feature: it is text, and nearly every row has another value."
            )
        else:
            if profile.unreadable < profile.present / 10:
                note(
                    f"{name} is taken as a category, as {profile.unreadable:,} of its values are not "
                    "numbers. Empty those cells to make it a number."
                )
            features.append(feature)
            categorical.append((candidate, feature))
    if categorical:
        _find_categories(rows, categorical)
    return features


def _find_categories(rows: DataFrame, categorical: Sequence[tuple[Candidate, Feature]]) -> None:
    """Fill in each feature's most common values, and the share of all its other values."""
    common = (
        rows.selectExpr(f"posexplode(array({', '.join(c.as_text() for c, _ in categorical)}))")
        .where("col IS NOT NULL")
        .groupBy("pos", "col")
        .count()
        .selectExpr(
            "*",
            "row_number() OVER (PARTITION BY pos ORDER BY count DESC, col) AS position",
            "count / sum(count) OVER (PARTITION BY pos) AS share",
        )
        .where(f"position <= {MAX_CATEGORIES}")
    )
    top_values = sorted(common.collect())
    for at, (_, feature) in enumerate(categorical):
        feature.categories = [row.col for row in top_values if row.pos == at]
        feature.rare = max(0.0, round(1 - sum(row.share for row in top_values if row.pos == at), 6))
