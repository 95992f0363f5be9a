import pytest

from nodecover.input import spelling

UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"
LONG = "1234567890123456789"


def relation(rewritten, original, is_rounded=False):
    shared = {*spelling.keys(rewritten, is_rounded)[1]} & {*spelling.keys(original, False)[0]}
    return (
        "sure" if any(key.startswith(spelling.SURE) for key in shared) else "doubt" * bool(shared)
    )


@pytest.mark.parametrize(
    ("rewritten", "original"),
    [
        ("105.0", "105"), ("105,00", "105"), ("1e+05", "100000"), ("1.2345678E7", "12345678"),
        ("'+4915", "+4915"), ("'@anna", "@anna"), ('="007"', "007"), (" anna\u00a0", "anna"),
        ("\u200banna", "anna"), ("Jose\u0301", "José"), (UUID.upper(), UUID), (f"{{{UUID}}}", UUID),
        (UUID.replace("-", ""), UUID),
    ],
)  # fmt: skip
def test_a_rewriting_that_loses_nothing_is_undone(rewritten, original):
    assert relation(rewritten, original) == relation(original, rewritten) == "sure"


@pytest.mark.parametrize(
    ("rewritten", "original"),
    [
        ("7", "007"), ("7.0", "007"), ("ANNA", "anna"), ("4915", "+4915"), ("1,234", "1234"),
        ("1.000", "1000"), ("1.1", "1.10"), ("'007", "007"), ("b'anna'", "anna"), ("JosÃ©", "José"),
        ("Jos?", "José"), ("Jos\ufffd", "José"), ("Jos\\u00e9", "José"), ("a%40b.c", "a@b.c"),
        ("1.23457E+18", LONG), ("1.23E+18", LONG), ("1.2345678901234568e+18", LONG),
        ("1.2E+11", "123456789012"), ("+49 151 123-45", "+4915112345"), ("\uff21b", "Ab"),
    ],
)  # fmt: skip
def test_a_rewriting_that_loses_something_leaves_a_doubt(rewritten, original):
    assert relation(rewritten, original) == relation(original, rewritten) == "doubt"


def test_long_numbers_are_in_doubt_only_where_their_input_was_rounded():
    assert relation("1234567890123450000", LONG) == "doubt"
    for rounded in ("1234567890123456768", "1234567890123456800"):
        assert (relation(rounded, LONG, True), relation(rounded, LONG)) == ("doubt", "")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("15", "1.5"),
        ("-5", "5"),
        ("12e3", "12000"),
        ("Ann Lee", "Ann"),
        ("123456", "123457"),
        ("é", "ü"),
    ],
)
def test_different_ids_have_nothing_in_common(one, other):
    assert relation(one, other) == relation(other, one) == ""
