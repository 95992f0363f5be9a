from nodecover.config import Settings


def test_an_option_that_has_no_effect_is_named():
    given = Settings(budget=1, users="u", as_of="2026-01-01", segment_column="s")
    assert given.unused() == ["--as-of has no effect without --churn-days."]
