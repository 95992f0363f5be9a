from typing import Literal, get_args, get_origin

import pytest

from nodecover import config
from nodecover.api import keywords, learning, measuring
from nodecover.config import Settings
from nodecover.config.backtesting import Backtesting
from nodecover.config.planning import Planning


@pytest.mark.parametrize(
    ("typed", "model"),
    [
        (keywords.RunKeywords, Settings),
        (keywords.PlanKeywords, Planning),
        (keywords.BacktestKeywords, Backtesting),
        (keywords.ResumeKeywords, config.Resuming),
        (learning.TrainKeywords, config.Training),
        (learning.ScoreKeywords, config.Scoring),
        (measuring.ReturnKeywords, config.Returning),
        (measuring.LiftKeywords, config.Measuring),
        (keywords.ForgetKeywords, config.Forgetting),
        (keywords.PruneKeywords, config.Pruning),
        (keywords.GenerateKeywords, config.Generating),
    ],
)
def test_the_typed_keywords_are_the_options(typed, model):
    assert typed.__annotations__.keys() == model.model_fields.keys() - (
        {"links"} if model is config.Generating else set()
    )
    for name, field in typed.__annotations__.items():
        assert set(choices(model.model_fields[name].annotation)) == set(choices(field)), name


def choices(kind):
    return (
        get_args(kind)
        if get_origin(kind) is Literal
        else [c for k in get_args(kind) for c in choices(k)]
    )
