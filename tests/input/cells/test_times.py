import pyarrow as pa
from readers import users_of, write

from nodecover.input.cells import times


def days_of(texts):
    """Each text is read alone, and among the others: the two ways take different paths."""
    together = times.parse_times(False, pa.array(texts)).to_pylist()
    assert together == [times.parse_times(False, pa.array([text]))[0].as_py() for text in texts]
    days = (None if second is None else times.day_of(second).isoformat() for second in together)
    return dict(zip(texts, days, strict=True))


def test_a_time_counts_on_its_day_in_utc():
    late = [
        "2026-03-15T23:30:00-05:00", "Sun, 15 Mar 2026 23:30:00 -0500", "2026-03-15 23:30:00 PST",
        "2026-03-15 23:30:00.000 America/Los_Angeles", "2026-03-15 23:30:00-05", "3/15/26 11:30 PM EST",
        "Sun Mar 15 23:30:00 PDT 2026", "Sun Mar 15 2026 23:30:00 GMT-0500 (Central Daylight Time)",
        "15/Mar/2026:23:30:00 -0500", "2026-03-15T23:30-05:00[America/Chicago]", "20260315T233000-0500",
        "2026-03-15 23:30:00 -0500 CDT", "2026-03-17 01:00:00 +0530", "2026-03-16 23:59:59.123456 UTC",
        "1773619200000000", "1773619200000000000", "1.7736192E9", "1773619200.5", "202603162330",
        "March 16, 2026 at 9:05 pm", "3/16/2026 12:00:00 AM", "2026-03-16T10:00:00Z", "2026-03-15 23:30 UTC-5",
    ]  # fmt: skip
    others = {"12/31/99": "1999-12-31", "1/1/70": "1970-01-01", "31-Dec-99": "1999-12-31"}
    unreadable = [
        "2026-03-15 23:30:00 IST",
        "2026-03-15 23:30 Mars/Olympus",
        "0000-00-00 00:00:00",
        "20527",
    ]
    expected = dict.fromkeys(late, "2026-03-16") | others | dict.fromkeys(unreadable)
    assert days_of([*expected]) == expected


def test_the_usual_spellings_of_a_date_are_one_day(engine, tmp_path):
    spellings = [
        "2026-03-04", "2026/3/4", "2026-03-04 23:59:59", "2026-03-05T01:00:00+02:00", "20260304", "04.03.2026",
        "4/3/26", "04-03-2026 10:00", "4 March 2026", "04-Mar-26", "Mar 4, 2026", "Wednesday, March 4th, 2026",
        "Wed, 04 Mar 2026 10:00:00 GMT", "1772625600", "1772625600000", "46085",
    ]  # fmt: skip
    path = write(
        tmp_path / "users.tsv",
        "id\tLast Seen\n" + "".join(f"{i}\t{s}\n" for i, s in enumerate(spellings)),
    )
    for days, active in ((10, len(spellings)), (9, 0)):
        users = users_of(engine, path, churn_days=days, as_of="2026-03-14")
        assert (users.counts["active"], users.counts["churned"]) == (
            active,
            len(spellings) - active,
        )
