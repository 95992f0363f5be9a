import json

import numpy as np

from nodecover.model.history.classifier import BINS, Classifier


def test_the_trees_split_only_at_our_own_quantiles_which_no_release_of_xgboost_moves():
    random = np.random.default_rng(0)
    x = random.normal(size=5000)
    labels = random.random(5000) < np.where(abs(x) > 1, 0.8, 0.1)  # which no regression can learn
    classifier = Classifier.fit({"x": x}, labels, np.ones(5000))
    trees = json.loads(classifier.booster)["learner"]["gradient_booster"]["model"]["trees"]
    splits = {
        np.float32(value)
        for tree in trees
        for value, left in zip(tree["split_conditions"], tree["left_children"], strict=True)
        if left >= 0
    }
    quantiles = np.sort(x)[np.arange(BINS) * 4999 // BINS].astype(np.float32)
    assert splits and splits <= set(quantiles)
    low, middle, high = classifier.predict({"x": np.array([-2.0, 0.0, 2.0])})
    assert min(low, high) > 0.7 and middle < 0.15
