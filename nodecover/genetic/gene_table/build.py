"""Build the gene table from links, in one shuffle.

Users get 64-bit keys without a join: an id that is a plain integer is its own key, and any other is
hashed. The caller checks that no two ids share a key, and takes another salt if they do.
"""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table import grouping
from nodecover.genetic.gene_table.table import LINK_ARRAYS
from nodecover.objectives import Objective
from nodecover.session.exchange import shuffle_and_apply

_IS_TEXT = "NOT ({0} RLIKE '^-?[0-9]{{1,19}}$' AND string(try_cast({0} AS BIGINT)) <=> {0})"


def key_of(column: str, text_ids: bool, salt: int) -> str:
    """Return SQL for the key of the id in `column`."""
    # Spark may test a join key before the filter that drops broken rows, so the cast must not raise.
    as_integer = f"try_cast({column} AS BIGINT)"
    if not text_ids:
        return as_integer
    return f"IF({_IS_TEXT.format(column)}, xxhash64({salt}, {column}), {as_integer})"


def build_genes(
    links: DataFrame,
    values: Sequence[str],
    objective: Objective,
    text_ids: bool,
    salt: int,
    partitions: int,
) -> DataFrame:
    """Group `(active, churned, *values)`, with text or integer ids, into one row per gene."""
    keyed = links.selectExpr(
        f"{key_of('active', text_ids, salt)} AS gene",
        f"{key_of('churned', text_ids, salt)} AS churned",
        *values,
        *(["active"] if text_ids else []),
    )
    arrays = [grouping.ARRAYS[name] for name in values]
    schema = grouping.schema(arrays, text_ids)
    genes = shuffle_and_apply(keyed, [("gene", grouping.group_links)], partitions, schema)
    missing = {
        name: F.lit(None).cast("array<double>") for name in LINK_ARRAYS[1:] if name not in arrays
    }
    named = {} if text_ids else {"active": F.col("gene").cast("string")}
    factors = [name for name in arrays if name == "worths" or objective.needs_probability]
    return genes.withColumns(missing | named | {"strength": strength(factors)})


def strength(arrays: Sequence[str]) -> Column:
    """Return the sum over a gene's links of the product of `arrays`. It adds them in a fixed order."""
    if not arrays:
        return F.size("neighbours").cast("double")
    parts = F.col(arrays[0])
    if len(arrays) > 1:
        parts = F.zip_with(parts, arrays[1], lambda m, w: m * w)
    return F.aggregate(parts, F.lit(0.0), lambda total, part: total + part)


def mark_required(genes: DataFrame, required: DataFrame | None, salt: int) -> DataFrame:
    """Flag the genes of `required` ids, and add an empty gene for each that has no link."""
    if required is None:
        return genes.withColumn("required", F.lit(False))
    wanted = required.selectExpr("id AS active", "true AS required")
    or_empty = "IF(degree IS NULL, CAST(array() AS ARRAY<{1}>), {0})"
    return (
        genes.join(wanted, "active", "full")
        .withColumns(
            {
                "gene": F.expr(key_of("active", True, salt)),
                "neighbours": F.expr(or_empty.format("neighbours", "BIGINT")),
                "probabilities": F.expr(or_empty.format("probabilities", "DOUBLE")),
                "worths": F.expr(or_empty.format("worths", "DOUBLE")),
            }
        )
        .fillna(0, ["degree", "strength", "conflicts"])
        .fillna(False, ["required"])
    )


def with_traits(
    genes: DataFrame, users: DataFrame | None, traits: Sequence[str], compared: DataFrame | None
) -> DataFrame:
    """Add cost, segment and compared. Only `traits` come from `users`; the rest are NULL."""
    if users is not None and traits:
        active_users = users.where("is_active").select(F.col("id").alias("active"), *traits)
        genes = genes.join(active_users, "active", "left")
    if compared is not None:
        genes = genes.join(
            compared.selectExpr("id AS active", "true AS compared"), "active", "left"
        )
    kinds = {"cost": "double", "segment": "string", "compared": "boolean"}
    for name, sql_type in kinds.items():
        if name not in genes.columns:
            genes = genes.withColumn(name, F.lit(None).cast(sql_type))
    return genes


def summarise(genes: DataFrame) -> DataFrame:
    """Return one row of statistics. The fingerprint does not depend on row order or on duplicates."""
    digest = (
        "xxhash64(active, required, neighbours, probabilities, 0, worths, cost, segment, compared)"
    )
    return genes.selectExpr(
        "count(1) AS active",
        "sum(degree) AS links",
        "count_if(required) AS required",
        "max(degree) AS most_friends",
        "max(array_max(probabilities)) AS top_probability",
        "max(array_max(worths)) AS top_worth",
        "sum(conflicts) AS conflicts",
        f"lower(lpad(hex(bit_xor({digest})), 16, '0')) AS fingerprint",
    )


def recounted_users(genes: DataFrame, has_worth: bool) -> DataFrame:
    """Return `(node, inviters, worth)`, from the links themselves."""
    if has_worth:
        links = genes.selectExpr("inline(arrays_zip(neighbours, worths)) AS (node, worth)")
    else:
        links = genes.selectExpr("explode(neighbours) AS node", "1D AS worth")
    return links.groupBy("node", "worth").agg(F.count("*").alias("inviters"))


def named_users(users: DataFrame, names: DataFrame | None) -> DataFrame:
    """Add `churned` and `segment`. `names` has them per node, unless the ids are the keys."""
    if names is None:
        return users.selectExpr("*", "string(node) AS churned", "string(NULL) AS segment")
    return users.join(names.distinct(), "node", "inner")
