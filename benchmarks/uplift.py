"""Measure what `train --control` learns, from a real trial and from a simulated one: uplift.py"""

import sys
import tempfile

from measuring import DATA, PROJECT, header, row

import nodecover

sys.path.append(str(PROJECT / "tests"))
from campaigns import UpliftWorld


def hillstrom(store):
    card = nodecover.train(
        DATA / "files/hillstrom.csv", label="visit", control="segment=No E-Mail",
        drop="conversion,spend", model="mail", store=store,
    )  # fmt: skip
    deciles = card["uplift_by_decile"]
    header("hillstrom.csv", "On the validation rows")
    for name in ("mean_increment", "observed_increment", "qini", "negative_share"):
        row(f"`{name}`", f"{card[name]:.4f}")
    for name, half in (("upper", deciles[:5]), ("lower", deciles[5:])):
        row(f"Observed in the {name} half", f"{sum(t['observed'] for t in half) / 5:.4f}")
    row("Features", ", ".join(card["importance"]))


def simulated(store):
    world = UpliftWorld(1)
    invited = world.log.query("campaign_group == 'listed'").drop(columns="campaign_group")
    common = {"label": "returned", "store": store}
    nodecover.train(world.log, control="campaign_group=holdout", model="uplift", **common)
    nodecover.train(invited, model="plain", **common)
    best = world.best_extra_returns()
    header("Choice", "True extra returns", "Share")
    row("Knowing the truth", f"{best:.1f}", "100%")
    for model in ("uplift", "plain"):
        options = {"budget": world.campaign.budget, "objective": "returns", "method": "greedy"}
        result = nodecover.run(world.links, model=model, store=store, **options)
        extra = world.extra_returns(result.chosen.toPandas().active)
        row(f"The {model} model", f"{extra:.1f}", f"{extra / best:.1%}")


if __name__ == "__main__":
    nodecover.local_session(small=True)
    with tempfile.TemporaryDirectory() as scratch:
        hillstrom(scratch)
        print()
        simulated(scratch)
