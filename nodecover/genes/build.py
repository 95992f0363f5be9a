"""Links to the gene table, in one shuffle.

Users get 64-bit keys without a join: an id that is a plain integer is its own key, and any other is
hashed. The caller checks that no two ids share a key, and takes another salt if they do.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.inputs.links import IS_TEXT
from nodecover.objectives import REACH, Objective

MOST_LINKS_PER_USER = 4_000_000  # leaves Eq. 4's packed sums 18 bits for a probability


def key_of(column: str, text_ids: bool, salt: int) -> str:
    # Spark may test a join key before the filter that drops header lines, so the cast must not raise.
    plain = f"try_cast({column} AS BIGINT)"
    return (
        f"IF({IS_TEXT.format(column)}, xxhash64({salt}, {column}), {plain})" if text_ids else plain
    )


def build_genes(
    links: DataFrame,
    values: Sequence[str],
    objective: Objective,
    text_ids: bool,
    salt: int,
    partitions: int,
) -> DataFrame:
    """From `(active, churned, *values)`, with ids as text, to genes; none is required yet."""
    keyed = links.selectExpr(
        f"{key_of('active', text_ids, salt)} AS gene",
        f"{key_of('churned', text_ids, salt)} AS churned",
        *values,
        *(["active"] if text_ids else []),
    ).repartition(partitions, "gene")
    genes = gene_rows(keyed, ["gene", "active"] if text_ids else ["gene"], values, objective)
    return genes if text_ids else genes.withColumn("active", F.col("gene").cast("string"))


def gene_rows(
    links: DataFrame, keys: Sequence[str], values: Sequence[str], objective: Objective
) -> DataFrame:
    """Group links by `keys`. `values` says which of probability and worth they have.

    Of duplicate links the one with the lowest probability stays; `conflicts` counts the others
    whose probability differs.
    """
    link = f"struct({', '.join(['churned', *values])})"
    repeats = "i > 0 AND link.churned = given[i - 1].churned"
    clean = "size(array_distinct(given.churned)) = size(given)"
    conflicts = f"size(filter(given, (link, i) -> {repeats} AND link != given[i - 1]))"
    weighs = [name for name in values if name == "worth" or objective.code != REACH]
    product = " * ".join(f"link.{name}" for name in weighs)
    # The links are sorted, so this sum of doubles is the same on every run.
    strength = f"aggregate(kept, 0D, (sum, link) -> sum + {product})" if weighs else "size(kept)"
    arrays = {"probability": "probabilities", "worth": "worths"}
    return (
        links.groupBy(*keys)
        .agg(F.expr(f"sort_array(collect_list({link})) AS given"))
        .selectExpr(*keys, "given", f"{clean} AS clean")
        .selectExpr(
            *keys,
            f"IF(clean, given, filter(given, (link, i) -> NOT ({repeats}))) AS kept",
            f"IF(clean, 0, {conflicts}) AS conflicts",
        )
        .selectExpr(
            *keys,
            "size(kept) AS degree",
            f"CAST({strength} AS DOUBLE) AS strength",
            "kept.churned AS neighbours",
            *(
                f"{f'kept.{name}' if name in values else 'CAST(NULL AS ARRAY<DOUBLE>)'} AS {array}"
                for name, array in arrays.items()
            ),
            "conflicts",
        )
    )


def mark_required(genes: DataFrame, required: DataFrame | None, salt: int) -> DataFrame:
    """Flag the genes of `required` ids, and add an empty gene for each that has no link."""
    if required is None:
        return genes.withColumn("required", F.lit(False))
    wanted = required.selectExpr("id AS active", "true AS required")
    blank = "IF(degree IS NULL, CAST(array() AS ARRAY<{1}>), {0})"
    return (
        genes.join(wanted, "active", "full")
        .withColumns(
            {
                "gene": F.expr(key_of("active", True, salt)),
                "neighbours": F.expr(blank.format("neighbours", "BIGINT")),
                "probabilities": F.expr(blank.format("probabilities", "DOUBLE")),
                "worths": F.expr(blank.format("worths", "DOUBLE")),
            }
        )
        .fillna(0, ["degree", "strength", "conflicts"])
        .fillna(False, ["required"])
    )


def summarise(genes: DataFrame) -> DataFrame:
    """One row of facts. The fingerprint does not depend on row order or on duplicates."""
    digest = "xxhash64(active, required, neighbours, probabilities, 0, worths)"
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


def churned_users(genes: DataFrame, names: DataFrame | None, has_worth: bool) -> DataFrame:
    """`(node, churned, inviters, worth, segment)`. `names` gives ids and segments per node."""
    if has_worth:
        links = genes.selectExpr("inline(arrays_zip(neighbours, worths)) AS (node, worth)")
    else:
        links = genes.selectExpr("explode(neighbours) AS node", "1D AS worth")
    users = links.groupBy("node", "worth").agg(F.count("*").alias("inviters"))
    if names is None:
        return users.selectExpr("*", "string(node) AS churned", "string(NULL) AS segment")
    return users.join(names.distinct(), "node", "inner")
