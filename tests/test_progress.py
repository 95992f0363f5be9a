import logging
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodecover import progress
from nodecover.progress import Pace, Step, duration, phase


@given(st.floats(0.1, 1e5), st.floats(0, 1e6), st.floats(0, 1e6))
def test_the_share_done_only_rises_and_some_time_is_always_left(expected, one, more):
    step = Step("x", expected)
    (early, left), (late, still) = step.outlook(one), step.outlook(one + more)
    assert 0 <= early <= late + 1e-12 < 1
    assert left > 0 and still > 0


def test_a_slow_machine_is_learned_and_a_repeated_step_expects_its_last_time():
    pace = Pace()
    pace.learn("Reading", 1000, 3000)
    assert pace.expected("Greedy", 10) == pytest.approx(30, rel=0.02)
    pace.learn("Generations", 10, 7)
    assert pace.expected("Generations", 10) == 7


def test_a_step_that_a_resume_finds_stored_does_not_shorten_the_next_estimate(monkeypatch):
    monkeypatch.setattr(progress, "_pace", Pace())
    with phase("Greedy", work=1000, may_be_done=True):
        pass
    with phase("The bound", work=800) as steps:
        assert steps[-1].expected == 800


def test_a_silent_step_is_logged_with_its_share_and_its_time_left(monkeypatch, caplog):
    monkeypatch.setattr(progress, "SILENCE", 0.02)
    heard = threading.Event()
    listener = logging.Handler()
    listener.emit = lambda record: "left" in record.getMessage() and heard.set()
    monkeypatch.setattr(progress.log, "handlers", [listener])
    with (
        caplog.at_level(logging.INFO, "nodecover"),
        phase("Outer"),
        phase("Inner", quiet=True, work=1e5),
    ):
        assert heard.wait(60)
    assert any(said.startswith("Inner: ") and "about 0% done" in said for said in caplog.messages)
    assert not progress.log.filters


def test_durations():
    assert [*map(duration, (0.4, 99, 150, 3570, 3900))] == [
        "0 s",
        "99 s",
        "2 min",
        "1 h 00 min",
        "1 h 05 min",
    ]
