"""Lists whose rows hold only text."""

import pytest

from fleetbid.importers.key_list import read_key_list
from fleetbid_common.errors import InputError


@pytest.mark.parametrize(
    "text",
    ["tag\nAB\nCD\n1234\n", "tag,name\nAB,van\nCD,\n1234,bus\n", "Our drivers\n\nName;Tag\na, b;AB\nc;CD\n;1234\n"],
)
def test_the_header_is_the_row_with_the_first_key(tmp_path, text):
    path = tmp_path / "drivers.csv"
    path.write_text(text)
    assert [row.keys["tag"] for row in read_key_list(path, "driver", ["tag"], []).rows] == ["AB", "CD", "1234"]


def sites(tmp_path, text):
    path = tmp_path / "sites.csv"
    path.write_text(text, encoding="utf-8")
    return read_key_list(path, "site", ["name", "import_fee"], ["import_limit_kw", "import_fee"])


def test_a_list_as_it_is_copied_from_a_page(tmp_path):
    read = sites(tmp_path, "```csv\nname,import_limit_kw,import_fee\nSouth\xa0yard,40 kW,$0.12\n```\n")
    assert [row.keys for row in read.rows] == [{"name": "South yard", "import_limit_kw": 40, "import_fee": 0.12}]


@pytest.mark.parametrize("cell", ["40 MW", "40 A", "$40"])
def test_another_unit_is_not_taken_for_the_keys(tmp_path, cell):
    with pytest.raises(InputError, match="import_limit_kw is no number"):
        sites(tmp_path, f"name,import_limit_kw\nyard,{cell}\n")


def test_only_a_last_row_called_total_is_no_site(tmp_path):
    read = sites(tmp_path, "name,import_limit_kw\nTotal,5\nMax Planck Street,40\nyard,20\nTotal station,9\nSum,74\n")
    assert [row.keys["name"] for row in read.rows] == ["Total", "Max Planck Street", "yard", "Total station"]
    assert "row 6: left out as a total" in read.warnings[0]
