"""Lists whose rows hold only text."""

import pytest

from fleetbid.importers.key_list import read_key_list


@pytest.mark.parametrize(
    "text",
    ["tag\nAB\nCD\n1234\n", "tag,name\nAB,van\nCD,\n1234,bus\n", "Our drivers\n\nName;Tag\na, b;AB\nc;CD\n;1234\n"],
)
def test_the_header_is_the_row_with_the_first_key(tmp_path, text):
    path = tmp_path / "drivers.csv"
    path.write_text(text)
    assert [row.keys["tag"] for row in read_key_list(path, "driver", ["tag"], []).rows] == ["AB", "CD", "1234"]
