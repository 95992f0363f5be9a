import logging
import threading

from nodecover import progress
from nodecover.progress import format_duration, phase


def test_a_silent_step_is_logged_with_its_counts_and_its_time(monkeypatch, caplog):
    monkeypatch.setattr(progress, "HEARTBEAT_SECONDS", 0.02)
    heard = threading.Event()
    listener = logging.Handler()
    listener.emit = lambda record: "so far" in record.getMessage() and heard.set()
    monkeypatch.setattr(progress.log, "handlers", [listener])
    with (
        caplog.at_level(logging.INFO, "nodecover"),
        phase("Outer"),
        phase("Inner", quiet=True, size="7 links"),
    ):
        assert heard.wait(60)
    assert any(message.startswith("Inner: 7 links, ") for message in caplog.messages)
    assert not progress.log.filters


def test_durations():
    assert [*map(format_duration, (0.4, 99, 150, 3570, 3900))] == [
        "0 s",
        "99 s",
        "2 min",
        "1 h 00 min",
        "1 h 05 min",
    ]
