from pathlib import Path

import pytest

from petscnet.settings import values


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("0.5", 0.5),
        ("2:30", 150),
        ("1:02:03", 3723),
        ("2-01:00:05", 176405),
        ("1-2", 93600),
    ],
)
def test_durations(text, seconds):
    assert values.duration(text) == seconds


@pytest.mark.parametrize("text", ["1h", "1:2:3:4", "-5", "1:", ""])
def test_malformed_durations(text):
    with pytest.raises(ValueError, match=r"H:M:S|0 or more"):
        values.duration(text)


def test_lists_split_outside_brackets_and_paths():
    listed = values.fields("max(x,y), /data/a, b (1/c.npy,/d.NPY,0.5")
    assert listed == ("max(x,y)", Path("/data/a, b (1/c.npy"), Path("/d.NPY"), "0.5")
    assert values.fields(values.as_text(listed)) == listed
