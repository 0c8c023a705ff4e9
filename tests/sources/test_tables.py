import csv
import gzip
import io
import zipfile

import fsspec
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sylvacast.errors import InputError
from sylvacast.sources import tables
from sylvacast.sources.tables import Column, read_header, read_pieces, read_table

COLUMNS = [Column("cn", "int"), Column("dia", "float", aliases=("dbh",)), Column("site_name", "text")]
CLEAN = "cn,dia,site_name\n123456789012345678,9.5,Forêt\n316,,b\n"


def read(tmp_path, content, columns=COLUMNS):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, columns)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


UNTIDY = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": CLEAN.replace("9.5", '"9,5"'),
    "header spelling": CLEAN.replace("cn,dia,site_name", " CN , Dbh,Site Name"),
    "padding": CLEAN.replace(",", " , "),
    "titles": "Trees, 2020\ncn,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "NA": CLEAN.replace(",,", ",NA,"),
    "NULL": CLEAN.replace(",,", ",NULL,"),
    "integer as float": CLEAN.replace("316", "316.0"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "full-width digits": CLEAN.replace("9.5", "９．５"),
    "comments": "# exported\n" + CLEAN.replace("316", "# checked\n316") + "# end\n",
    "two files joined": CLEAN.replace("316", "\ufeffcn,dia,site_name\n316"),
    "a title that names the columns": "The cn dia site_name of trees\n" + CLEAN,
    "zip in a zip": zipped(inner=zipped(table=CLEAN)),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
}


@pytest.mark.parametrize("content", UNTIDY.values(), ids=UNTIDY)
def test_untidy_files_read_as_the_clean_one(tmp_path, content):
    frame = read(tmp_path, content)
    assert frame.cn.dtype == "Int64" and frame.dia.dtype == "float64"
    assert frame.cn.tolist() == [123456789012345678, 316]
    assert frame.dia.fillna(-1).tolist() == [9.5, -1]
    assert frame.site_name.tolist() == ["Forêt", "b"]
    assert len(read_header(tmp_path / "table.csv")) == 3


WRONG = {
    "": "the file is empty",
    "cn,diam,site_name\n1,2,a": "line 1: expected a column 'dia' or 'dbh'; the unused .* diam.*mean 'diam'",
    "cn,dia,DIA,site_name\n": "found 2 columns 'dia'",
    CLEAN + "\n7,wide,c": "line 5, column dia: found 'wide'; expected a number",
    CLEAN + "7,inf,c": "line 4, column dia: found 'inf'",
    CLEAN + "7.5,1,c": "column cn: found '7.5'; expected a whole number",
    CLEAN + "1.04E+14,1,c": "found '1.04E\\+14'.*spreadsheet",
    CLEAN + "9" * 20 + ",1,c": "up to 18 digits",
    CLEAN + "7,1": "line 4: found 2 cells; expected 3. Is the file cut short",
    CLEAN + "7,1,5,c": "line 4: found 4 cells",
    CLEAN + '7,1,"c\n8,1,d\n': "line 4: .*quote",
    "cn\tdia\tsite_name\n1\t1,234\ta": "decimals or thousands",
    'cn,dia,site_name\n1,"6,018",a': "line 2, column dia: found '6,018'",
    gzip.compress(CLEAN.encode())[:-12]: "cut short or damaged",
    zipped(table=CLEAN)[:-30]: "cut short or damaged",
    zipped(a=CLEAN, b=CLEAN): "found 2 files",
    bytes(range(128)): "binary",
    CLEAN.encode("cp1252"): 'line 2: found bytes that are not utf-8 text.*encoding = "cp1252"',
    CLEAN.encode("utf-16"): 'line 1: found bytes that are not utf-8 text.*encoding = "utf-16"',
    "cn,dia,site_name".encode("utf-16-le"): "binary data.*`encoding`",
}


@pytest.mark.parametrize(("content", "message"), WRONG.items(), ids=WRONG.values())
def test_wrong_files_are_named_with_the_place_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content)


def test_absent_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv", COLUMNS)
    with pytest.raises(InputError, match="found a folder"):
        read_table(tmp_path, COLUMNS)


def test_numbers_as_other_programs_write_them(tmp_path):
    frame = read(tmp_path, 'cn,dia,site_name\n1e+05,"1,234.5",a\n1.04417221010661e+14,−2,b\n"1,000",.5,c')
    assert frame.cn.tolist() == [100_000, 104417221010661, 1000]
    assert frame.dia.tolist() == [1234.5, -2, 0.5]


def test_an_optional_column_is_absent_and_a_bare_header_gives_no_rows(tmp_path):
    frame = read(tmp_path, "cn,other\n", [Column("cn", "int"), Column("dia", "float", required=False)])
    assert frame.empty and list(frame) == ["cn"]


def test_zip_members_and_urls(tmp_path):
    path = tmp_path / "odd [name].zip"
    path.write_bytes(zipped(**{"in/a.csv": CLEAN, "b.csv": "x"}))
    fsspec.filesystem("memory").pipe("/tables/all.zip", path.read_bytes())
    for location in f"{path}/in/a.csv", "memory://tables/all.zip/in/a.csv":
        assert read_table(location, COLUMNS).index.tolist() == [2, 3]


@given(st.lists(st.text('ab,"\n;', max_size=6), min_size=70, max_size=100), st.integers(1, 80))
def test_cells_and_line_numbers_survive_any_cut_into_pieces(texts, piece_size):
    buffer, lines = io.StringIO(), []
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["cn", "dia", "site_name"])
    for number, text in enumerate(texts):
        lines.append(buffer.getvalue().count("\n") + 1)
        writer.writerow([number, 1.5, f"<{text}>"])
    fsspec.filesystem("memory").pipe("/tables/cut.csv", buffer.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "PIECE_CHARACTERS", piece_size)
        pieces = list(read_pieces("memory://tables/cut.csv", COLUMNS))
    frame = pd.concat(pieces)
    assert len(pieces) > 1
    assert frame.index.tolist() == lines
    assert frame.site_name.tolist() == [f"<{text}>" for text in texts]


def test_a_point_beside_decimal_commas_is_not_taken_for_decimals(tmp_path):
    columns, file = [Column("dia", "float"), Column("rain", "float")], tmp_path / "table.csv"
    file.write_text("dia;rain\n12,5;850\n13,1;1.200\n")
    with pytest.raises(InputError, match=r"line 3, column rain: found '1.200'.*decimals or thousands"):
        read_table(str(file), columns)
    file.write_text("dia;rain\n12,5;850,5\n13,1;1.200\n")
    assert read_table(str(file), columns)["rain"].tolist() == [850.5, 1200]
