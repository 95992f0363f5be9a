from typing import Literal, get_args, get_origin

import pytest

from nodecover import config
from nodecover.api import keywords
from nodecover.config import Settings


@pytest.mark.parametrize(
    ("typed", "model"),
    [
        (keywords.RunKeywords, Settings),
        (keywords.ResumeKeywords, config.Resuming),
        (keywords.TrainKeywords, config.Training),
        (keywords.ScoreKeywords, config.Scoring),
        (keywords.PruneKeywords, config.Pruning),
    ],
)
def test_the_typed_keywords_are_the_options(typed, model):
    assert typed.__annotations__.keys() == model.model_fields.keys()
    for name, field in model.model_fields.items():
        assert set(choices(field.annotation)) == set(choices(typed.__annotations__[name])), name


def choices(kind):
    return (
        get_args(kind)
        if get_origin(kind) is Literal
        else [c for k in get_args(kind) for c in choices(k)]
    )
