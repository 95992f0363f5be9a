import numpy as np
import pandas as pd
import pytest

import nodecover
from nodecover import InputError
from nodecover.api.learning import score_and_count


@pytest.mark.slow
def test_features_mean_the_same_in_every_file_and_unknown_ones_stop_the_scoring(
    spark, store, tmp_path
):
    random = np.random.default_rng(0)
    log = pd.DataFrame({"active": random.integers(0, 200, 1500), "churned": range(1000, 2500)})
    log["guild"], log["device"] = random.random(1500) < 0.5, random.choice(["ios", "web"], 1500)
    log["ratio"] = np.where(random.random(1500) < 0.1, np.inf, random.random(1500))
    log["returned"] = random.random(1500) < 0.1 + 0.4 * log.guild + 0.2 * (log.device == "ios")
    log.to_csv(tmp_path / "log.csv")
    card = nodecover.train(
        tmp_path / "log.csv", label="returned", model="m", workers=0, store=store
    )
    assert {f["name"]: f["categories"] for f in card["features"]} == {
        "guild": None, "device": ["ios", "web"], "ratio": None,
    }  # fmt: skip
    links = log.drop(columns="returned")[:40]
    other = links.assign(guild=links.guild.astype(int), device=links.device.str.upper())
    other.to_csv(tmp_path / "links.csv", sep=";", decimal=",", index=False)
    typed, written = (
        {row.probability for row in nodecover.score(source, model="m", store=store).collect()}
        for source in (links, tmp_path / "links.csv")
    )
    assert typed == written and max(typed) > 2 * min(typed)
    with pytest.raises(InputError, match="needs guild"):
        nodecover.score(links.drop(columns="guild"), model="m", store=store)
    some = links.assign(device=["tv"] * 10 + ["ios"] * 30)
    assert score_and_count(some, model="m", store=store, spark=spark)[1]["device"] == 0.25
    with pytest.raises(InputError, match="never seen 100% of the values of device, such as 'tv'"):
        nodecover.score(links.assign(device="tv"), model="m", store=store)
