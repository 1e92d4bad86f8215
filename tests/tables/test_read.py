"""Tables as spreadsheets save them give the clean table, or a message that names the cause."""

import contextlib
import gzip
import warnings
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyinla_lite import InlaWarning, InputError
from pyinla_lite.tables.read import read_table
from pyinla_lite.tables.write import write_csv

TABLE = pd.DataFrame(
    {
        "code": ["01001", "15030", "28079"],
        "name": ["Alegría", "Coruña, A", "Madrid"],
        "cases": [2, 1512, 0],
        "expected": [3.02, 1402.5, -0.25],
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
SEMICOLONS = TABLE.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")
TABS = TABLE.to_csv(index=False, sep="\t", lineterminator="\n")
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": TABS.encode("utf-16"),
    "UTF-16 unmarked": TABS.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "separate accents": CLEAN.replace("ñ", "n\u0303"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1512", "1.512").replace("1402", "1.402"),
    "thousands spaces": SEMICOLONS.replace("1512", "1\u00a0512"),
    "thousands commas": CLEAN.replace("1512", '"1,512"'),
    "minus sign": CLEAN.replace("-", "−"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Deaths by town\n" + CLEAN,
    "title with commas": "Deaths, by town, 2020\n\n" + SEMICOLONS,
    "padded title": "Deaths by town,,,\n,,,\n" + CLEAN,
    "export details": "Exported,2024\nBy,Registry\n\n" + CLEAN,
    "groups over names": "Place,,Deaths,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n15030", "\n\n,,,\n  \n15030") + ",,,\n\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "spaces": TABS.replace("\t", " ; "),
    "set apart by spaces": TABLE.to_csv(index=False, sep=" ").replace(" 0 ", "    0  "),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_table(read, form):
    pd.testing.assert_frame_equal(read(SAME[form]), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "cp1252.*line 2 has '01001,Alegría"),
        (CLEAN.encode().replace("ñ".encode(), b"\xf1"), "line 3"),
        (CLEAN + "Total,,1514,1405.27\n", "line 5 .* totals"),
        (CLEAN + "\nSource: the registry\n", "notes from line 6"),
    ],
)
def test_what_is_guessed_or_left_out_is_said(read, content, message):
    with pytest.warns(InlaWarning, match=message):
        pd.testing.assert_frame_equal(read(content), TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\nb,1\nc,<5\nd,3\n", "'y' was read as text, because '<5' on line 3"),
        ("a,y\nb,1%\nc,5%\n", "'y' was read as text"),
        ("a,y\nb,1\nc,12²\nd,3\n", "'12²'"),
        ("a,y\nb,1\nc,#DIV/0!\n", "'#DIV/0!' on line 3, read as missing"),
        ("a,y\nb,1\nc,-\n", "'-' on line 3, read as missing"),
        ("a,y\nb,01/02/2024\nc,03/04/2024\n", "day or the month"),
        ("a,y,n\nSpain,26,100\nb,5,10\nc,6,20\nd,7,30\ne,8,40\n", "line 2 is the sum"),
        ("a;x;y\nb;1.5;2,5\n", "decimal commas in 'y'"),
    ],
)
def test_doubtful_cells_are_named(read, text, message):
    with pytest.warns(InlaWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "only numbers"),
        ("y\n1,5\n2,5\n", "only numbers"),
        ("a,a\n1,2\n", "'a' more than once"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 has 2 cells"),
        ("a,b\n1,2\n3,4\nCoruña, A,5\n", "Line 4 has 3 cells"),
        ('a,b\n"x,1\ny,2\nz,3\n', "Line 2 opens a quotation"),
        ('a,b\n"x,1\ny,2\n"z",3\n', "Line 2 opens a quotation"),
        ("a;n\nx;1.234\ny;987\n", r"'1.234' on line 2, which may be 1.234 or 1234"),
        ('a,n\nx,"1,234"\n', "may be 1234 or 1.234"),
        ("a,n,e\n,people,deaths\nx,1,2\ny,3,4\n", "skip=2"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "not a text file"),
        (b"PAR1 cut", "Parquet"),
        (b"PK\x03\x04 cut", "Excel workbook"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(content)


def test_options_settle_doubts(read):
    assert read("a;n\nx;1.234\n", decimal=",").n[0] == 1234
    assert read("a;n\nx;1.234\n", decimal=".").n[0] == 1.234
    assert read("a,n\nČrnomelj,1\n".encode("cp1250"), encoding="cp1250").a[0] == "Črnomelj"
    assert list(read("y\n1,5\n2,5\n", separator=";").y) == [1.5, 2.5]
    assert list(read("a,n\n,people\nx,1\ny,3\n", skip=2).n) == [1, 3]
    assert list(read("2001,2002\n3,4\n", header=1)) == ["2001", "2002"]
    assert read("iso,icd\nNA,250.10\n", text=["iso", "icd"]).to_numpy().tolist() == [["NA", "250.10"]]
    for options in ({"sheet": "a"}, {"text": "z"}, {"decimal": ";"}, {"encoding": "nonsense"}, {"header": 9}):
        with pytest.raises(InputError):
            read(CLEAN, **options)


def test_types(read):
    table = read(
        "y,flag,maybe,day,group,long\n"
        "NA,TRUE,true,31/01/2024,None,12345678901234567890\n"
        "3,FALSE,,01/02/2024,NA,12345678901234567891\n"
    )
    assert np.isnan(table.y[0]) and table.y[1] == 3
    assert table.flag.tolist() == [True, False] and table.maybe.isna().tolist() == [False, True]
    assert table.day[1] == pd.Timestamp(2024, 2, 1)
    assert table.group[0] == "None" and pd.isna(table.group[1]) and table.long.is_unique


@pytest.mark.parametrize("text", ['"","a","y"\n"1","p",5\n"2","q",6\n', '"a" "y"\n"1" "p" 5\n"2" "q" 6\n'])
def test_the_row_names_of_r(read, text):
    assert read(text)[["a", "y"]].to_numpy().tolist() == [["p", 5], ["q", 6]]


def test_bands_are_labels(read):
    assert list(read("births,y\n" + "0,1\n1,2\n2+,3\n" * 5).births[:3]) == ["0", "1", "2+"]


def test_a_single_column_and_years_as_names(read):
    assert list(read("town\nNew Bern\nRaleigh\n").town) == ["New Bern", "Raleigh"]
    assert list(read("Deaths\narea,2001,2002\na,1,2\n")) == ["area", "2001", "2002"]


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.XLSX"
    book.active.append(["Read me"])
    sheet = book.create_sheet("deaths")
    for row in [["Deaths by town"], [], list(TABLE), *TABLE.to_numpy().tolist()]:
        sheet.append(row)
    sheet["A4"], sheet["A4"].number_format = 1001, "00000"
    book.save(path)
    pd.testing.assert_frame_equal(read_table(path), TABLE)

    # 1.512 is a number where the workbook stores one, and follows the other text where it is text.
    sheet["C5"], sheet["D4"], sheet["D5"] = "1.512", 1.512, "1.402,5"
    book.copy_worksheet(sheet)["C4"] = "=1+1"
    book.save(path)
    with pytest.warns(InlaWarning, match="sheets 'deaths', 'deaths Copy'"):
        table = read_table(path)
    assert table.cases[1] == 1512 and list(table.expected[:2]) == [1.512, 1402.5]
    with pytest.raises(InputError, match="C4 has a formula"):
        read_table(path, sheet="deaths Copy")
    with pytest.raises(InputError, match="Did you mean 'deaths'"):
        read_table(path, sheet="death")


@pytest.mark.parametrize("name", ["a.parquet", "a.gpkg", "a.shp", "a.geojson"])
def test_maps_keep_their_codes_and_shapes(tmp_path, name):
    points = geopandas.GeoDataFrame(TABLE, geometry=geopandas.points_from_xy([0, 1, 2], [0, 0, 0]), crs=4326)
    (points.to_parquet if name.endswith("parquet") else points.to_file)(tmp_path / name)
    table = read_table(tmp_path / name)
    pd.testing.assert_frame_equal(pd.DataFrame(table[list(TABLE)]), TABLE, check_dtype=False)
    assert list(table.geometry.x) == [0, 1, 2]


def test_parquet_and_files_that_are_not_there(tmp_path):
    TABLE.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), TABLE)
    for path in (tmp_path / "absent.csv", 3, __file__):
        with pytest.raises(InputError):
            read_table(path)


def test_exported_names_stay_text_and_are_read_back(tmp_path):
    table = pd.DataFrame(
        {"=name": ["=1+1", "@a", "-b", "'=c", "<b>x</b>", "$a$"], "y": [-1.5, 2, 3, 4, 5, 6]}
    )
    write_csv(table, tmp_path / "a.csv")
    raw = pd.read_csv(tmp_path / "a.csv")
    assert list(raw["'=name"]) == ["'=1+1", "'@a", "'-b", "''=c", "<b>x</b>", "$a$"] and raw.y[0] == -1.5
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), table)


PIECES = st.sampled_from([*',,;\t\n\n\n" .-ab012', "NA", "1e999", "Total", "true", "2024-01-31", "\x1f", "é"])


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(start=st.sampled_from(["", "a,b\n", "a\n"]), rest=st.lists(PIECES, max_size=30))
def test_any_text_gives_a_table_or_our_error(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(start + "".join(rest), "utf-8")
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        table = read_table(path)
        assert len(table) and table.columns.is_unique


@pytest.mark.parametrize("name", ["map.vrt", "map.geojson", "map.zip"])
def test_a_map_that_points_to_another_file_is_refused(tmp_path, name):
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{tmp_path / "other.csv"}</SrcDataSource></OGRVRTLayer>'
    text = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("map.geojson", text)
    else:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="points to other sources"):
        read_table(tmp_path / name)
