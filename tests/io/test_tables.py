"""Tables and settings as Windows and spreadsheets save them."""

import csv

import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io.tables.labels import label_table
from nipype_tissue.io.tables.text import json_bytes, read_json, read_list, read_table, read_yaml, write_tsv

TABLE = "index\tname\n1\tGrey é\n2\tWM\n"
ROWS = [{"index": "1", "name": "Grey é"}, {"index": "2", "name": "WM"}]


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "file").write_bytes(content.encode(encoding))
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(file, encoding, end):
    assert read_table(file(TABLE.replace("\n", end), encoding), ["index", "name"]) == ROWS
    assert read_json(file(f'{{"a":{end}"é"}}', encoding)) == {"a": "é"}
    assert read_yaml(file(f"a:{end}\tb:\té{end}", encoding)) == {"a": {"b": "é"}}
    assert read_list(file(f"01{end}sub-02, 03 # note{end}", encoding)) == ["01", "sub-02", "03"]


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace("\t", ","),
        "sep=;\n" + TABLE.replace("\t", ";"),
        'Our labels, 2024\n\n"Index" ; Name ;;\n1;"Grey e\u0301";;\n;;;\n 2 ;WM\xa0',
        'index  name\n1  "Grey é"\n2  WM\n',
        "# index\tname\n1\tGrey é\n# note\nindex\tname\n2\tWM\n",
    ],
)
def test_layouts(file, text):
    assert read_table(file(text), ["index", "name"]) == ROWS


def test_a_colour_in_the_first_column_is_no_comment(file):
    assert read_table(file("color\tindex\n#aa0000\t1\n#old\t2\n"), ["index"]) == [
        {"color": "#aa0000", "index": "1"}
    ]


def test_a_list_may_be_a_table(file):
    assert read_list(file("participant_id,age\nsub-01,30\n002,40\n"), "participant_id") == ["sub-01", "002"]
    assert read_list(file("Participant ID\nsub-01\n"), "participant_id") == ["sub-01"]


@pytest.mark.parametrize(
    ("text", "encoding", "cause"),
    [
        (TABLE, "cp1252", "line 2.*UTF-8"),
        ("PK\x03\x04", "ascii", "workbook"),
        ("1\tGM\n", "ascii", "no header line.*index"),
        ("index,name\n1,Grey, deep\n", "ascii", "line 2.*3 cells"),
        ("index,name,color\n1,#ff0000\n", "ascii", "line 2.*2 cells under 3"),
        ("index,name,Name\n1,a,b\n", "ascii", "more than one column"),
        ('index,name\n1,"GM\n2,WM\n', "ascii", "quotes"),
        ("index,name,name\n", "ascii", "more than one column"),
    ],
)
def test_ambiguous_tables_are_refused(file, text, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read_table(file(text, encoding), ["index", "name"])


def test_broken_settings_name_the_line(file):
    with pytest.raises(InputError, match="line 2"):
        read_json(file('{"a":\n“b”}'))
    with pytest.raises(InputError, match="two different values"):
        read_json(file('{"a": 1, "a": 2}'))
    with pytest.raises(InputError, match="line 2"):
        read_yaml(file("a: 1\nb: c: d\n"))


def test_writing(tmp_path):
    rows = [{"name": "a\tb", "ml": np.float32(0.1)}, {"name": "é", "ml": np.nan, "n": np.int64(12345678)}]
    path = write_tsv(tmp_path / "t.tsv", rows)
    assert path.read_bytes().decode() == 'name\tml\tn\n"a\tb"\t0.1\tn/a\né\tn/a\t12345678\n'
    assert read_table(path)[0]["name"] == "a\tb"
    (tmp_path / "t.json").write_bytes(json_bytes({1: np.array([np.inf, 2])}))
    assert read_json(tmp_path / "t.json") == {"1": [None, 2]}


@pytest.mark.parametrize("name", ["=1+1", "@SUM(1,2)", "+A1", "-2+3", "-1e3+A1", "\t=1", "'=1", "\uff1d1"])
def test_a_name_is_never_a_formula_and_is_read_back_whole(tmp_path, name):
    path = write_tsv(tmp_path / "t.tsv", [{"name": name, name: 1}])
    with path.open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file, delimiter="\t")) == [["name", f"'{name}"], [f"'{name}", "1"]]
    assert read_table(path, ["name"])[0]["name"] == name
    assert label_table({1: name}).decode().count(f"'{name}") == 1


def test_a_sign_that_an_earlier_release_escaped_is_read_without_its_apostrophe(file):
    assert read_table(file("apoe\tAPOE\n'+\t+\n")) == [{"apoe": "+"}]


def test_negative_numbers_and_plain_names_are_written_as_they_are(tmp_path):
    values = [
        -1,
        -0.25,
        -1e-9,
        "-3",
        "+.5",
        "+",
        "-",
        "+/-",
        "-ve",
        "-1,5",
        "Left-Caudate",
        "'s-Hertogenbosch",
    ]
    path = write_tsv(tmp_path / "t.tsv", [{"value": value} for value in values])
    assert (
        path.read_text().split()[1:] == [row["value"] for row in read_table(path)] == list(map(str, values))
    )
