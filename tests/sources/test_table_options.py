import openpyxl
import pytest
from pydantic import ValidationError

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.entries import checking_entries
from sylvacast.sources.tables import Column, read_header, read_table

TREE = Column("tree", "text", aliases=("tag",))
DIAMETER = Column("diameter_cm", "float", aliases=("dbh",), units="cm")
STATUS = Column("status", "text", required=False)


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, notes=None, **keys):
        (path := tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        options = TableInput(path=str(path), **keys)
        with checking_entries(options, [] if notes is None else notes):
            return read_table(path, columns, options).to_dict("list")

    return read


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1250", "Białowieża"), ("mac_roman", "Érable"), ("utf-16", "Białowieża")]
)
def test_an_encoding_is_named_and_never_guessed(read, encoding, name):
    content = f"tree\n{name}\n".encode(encoding)
    assert read(content, TREE, encoding=encoding) == {"tree": [name]}
    with pytest.raises(InputError, match=r"t.csv, line \d: .*`encoding`.*cp1252.*utf-16"):
        read(content, TREE)


def test_a_wrong_encoding_is_refused(read):
    with pytest.raises(InputError, match="line 300002: found bytes that are not utf-8"):
        read(b"tree\n" + b"oak 1\n" * 300_000 + b"\xe9\n", TREE)
    with pytest.raises(InputError, match="marked as UTF-8"):
        read("tree\na\n".encode("utf-8-sig"), TREE, encoding="cp1252")
    with pytest.raises(InputError, match="not utf-16"):
        read("tree\na\n", TREE, encoding="utf-16")
    assert read("tree\na\n".encode("utf-8-sig"), TREE, encoding="UTF8") == {"tree": ["a"]}


def test_a_workbook_needs_no_encoding(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["tree"])
    book.active.append(["Érable"])
    book.save(tmp_path / "t.xlsx")
    assert read((tmp_path / "t.xlsx").read_bytes(), TREE, encoding="cp1252") == {"tree": ["Érable"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"encoding": "klingon"}, "expected a text encoding"),
        ({"encoding": "base64"}, "expected a text encoding"),
        ({"codes": {"status": {"alive": [1], "dead": ["1"]}}}, "2 meanings for '1'"),
    ],
)
def test_wrong_options_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        TableInput(path="t.csv", **keys)


@pytest.mark.parametrize(
    ("heading", "theirs", "cm"),
    [
        ("DBH (in)", None, 25.4),
        ("diameter_mm", None, 1),
        ("Diameter [mm]", None, 1),
        ("dbh.in.", None, 25.4),
        ("DBH cm", None, 10),
        ("Size (in)", "Size (in)", 25.4),
        ("Size (in)", "size", 25.4),
        ("d_mm", "d_mm", 1),
        ("size_c", "size_c", 10),
        ("D (1.3 m)", "D (1.3 m)", 10),
    ],
)
def test_units_in_a_heading_are_converted(read, heading, theirs, cm):
    columns = {"diameter_cm": theirs} if theirs else {}
    assert read(f"A title\ntree,{heading}\na,10\n", DIAMETER, columns=columns) == {"diameter_cm": [cm]}


def test_the_best_heading_is_taken_and_a_tie_is_refused(read):
    assert read("diameter_mm,dbh\n1,2\n", DIAMETER) == {"diameter_cm": [2]}
    with pytest.raises(InputError, match=r"found 2 columns .*dbh_mm, dbh_in"):
        read("dbh_mm,dbh_in\n1,2\n", DIAMETER)


def test_their_heading_displaces_ours(read, tmp_path):
    columns = {"tree": "status", "status": "tree"}
    assert read("tree,status\na,b\n", TREE, STATUS, columns=columns) == {"tree": ["b"], "status": ["a"]}
    assert read("tree,id,x\na,b,c\n", TREE, columns={"tree": "ID"}) == {"tree": ["b"]}
    assert read_header(tmp_path / "t.csv", TableInput(path="t", columns={"tree": "ID"})) == ["tree", "x"]


def test_all_missing_columns_are_named_beside_the_unused(read):
    message = (
        "the columns 'tree' or 'tag', 'diameter_cm' or 'dbh'; the unused headings are id, size.*`columns`"
    )
    with pytest.raises(InputError, match=message):
        read("id,status,size\n1,2,3\n", TREE, DIAMETER, STATUS)


def test_codes(read):
    notes, codes = [], {"status": {"alive": ["L", 1, ""], "dead": ["D", "X"], "cut": "d"}}
    found = read("tree,status\na,l\nb,1.0\n,\nc,\nd,D\ne,d\nf,out\n", TREE, STATUS, codes=codes, notes=notes)
    assert found["status"] == ["alive", "alive", "alive", "dead", "cut", "out"]
    assert notes == ["No cell of `status` holds these of its `codes`: 'X'."]


def test_an_entry_need_match_only_one_table_of_an_input(tmp_path):
    (tmp_path / "a.csv").write_text("id\n1\n")
    (tmp_path / "b.csv").write_text("tree\n2\n")
    options = TableInput(path=str(tmp_path), columns={"tree": "id"})
    with checking_entries(options, []):
        found = [read_table(tmp_path / name, [TREE], options)["tree"].item() for name in ("a.csv", "b.csv")]
    assert found == ["1", "2"]
    with pytest.raises(InputError, match="tree = 'id', but no table"), checking_entries(options, []):
        read_table(tmp_path / "b.csv", [TREE], options)
