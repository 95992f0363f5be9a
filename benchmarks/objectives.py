"""Which objective brings most users back, in simulation: objectives.py [LINKS]

A model is learned from a simulated log. Each way of choosing (by greedy, for the objectives) sees
only its predictions, and is judged by the expected returns under the hidden true probabilities.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import header, row

import nodecover


def main(folder, size):
    links, users, log, scored = (
        folder / f"{name}.parquet" for name in ("links", "users", "log", "scored")
    )
    store = folder / "store"
    nodecover.generate(size, out=links, users_out=users, log_out=log)
    nodecover.train(log, label="clicked,returned", users=users, model="m", store=store)
    nodecover.score(links, users=users, model="m", out=scored, store=store)
    truth = pd.read_parquet(links)
    budget = truth.active.nunique() // 20

    def choose(source, **options):
        result = nodecover.run(source, budget=budget, method="greedy", store=store, **options)
        return result.chosen.toPandas().active

    def true_returns(chosen):
        theirs = truth[truth.active.isin(chosen)]
        return (1 - (1 - theirs.probability).groupby(theirs.churned).prod()).sum()

    alone = pd.read_parquet(scored).groupby("active").probability.sum()
    choices = {
        "Random": truth.active.drop_duplicates().sample(budget, random_state=0),
        "Top degree": truth.groupby("active").size().nlargest(budget).index,
        "Each user ranked alone, by its summed predictions": alone.nlargest(budget).index,
        **{f"`{name}`": choose(scored, objective=name) for name in ("reach", "mean", "returns")},
        "`returns`, knowing the true probabilities": choose(links, objective="returns"),
    }
    values = {name: true_returns(chosen) for name, chosen in choices.items()}
    header("Choice", "True expected returns", "Share of the best")
    for name, value in values.items():
        row(name, f"{value:,.1f}", f"{value / max(values.values()):.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1] if len(sys.argv) > 1 else "100k")
