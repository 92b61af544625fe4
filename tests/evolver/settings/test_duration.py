import pytest

from evolver.settings.duration import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("90", 90), (" 3 MIN ", 180), ("1h30m", 5400), ("2d", 172_800), (".5s", 0.5)],
)
def test_durations_are_read_as_people_write_them(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "0s", "-5s", "5x", "5ms", "1h30", "inf", "nan", "1e3", "1,5m", "9" * 400]
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="not a positive duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.44, "0.4s"), (59.7, "1m00s"), (185, "3m05s"), (259_200, "72h00m")]
)
def test_durations_print_in_their_two_largest_units(seconds, text):
    assert format_duration(seconds) == text
