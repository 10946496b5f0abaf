import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

from mpi_rs import InputError, grid
from mpi_rs.designs.load import load_designs
from mpi_rs.designs.table_files import read_table
from mpi_rs.options.groups import TableOptions
from mpi_rs.options.settings import with_config

CLEAN = 'name,code,stock,cost/day\nnorth,007,10,1.5\n"Málaga, süd",012,-3,0.25\nwest,120,7,2.0\n'
SEMICOLONS = "name;code;stock;cost/day\nnorth;007;10;1,5\nMálaga, süd;012;-3;0,25\nwest;120;7;2\n"
EXPECTED = {
    "name": ["north", "Málaga, süd", "west"],
    "code": ["007", "012", "120"],
    "stock": [10, -3, 7],
    "cost/day": [1.5, 0.25, 2.0],
}


def read(content, **options):
    if content is not None:
        Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    columns = read_table(Path("table"), TableOptions(**options))
    return {name: column.tolist() for name, column in columns.items()}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace(",0", " , 0").replace(",code", ", code "),
        "Depots,,,\n\n" + CLEAN,
        "Depots, as of May\n" + CLEAN,
        SEMICOLONS.encode("cp1252"),
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t").encode("utf-16"),
    ],
)
def test_a_table_as_people_save_it(content):
    assert repr(read(content)) == repr(EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("cell", ["Δt", "σ²", "≤", "→", "😀", "да", "½", "ü charset=cp1252"])
def test_unicode_is_never_taken_for_a_code_page(cell, encoding, capsys):
    assert read(f"a,b\n{cell},1\n".encode(encoding)) == {"a": [cell], "b": [1]}
    assert not capsys.readouterr().err


def test_a_late_western_letter_is_read_and_shown(capsys):
    content = "site,stock\n" + "north,1\n" * 5000 + "Köln,2\n"
    assert read(content.encode("cp1252"))["site"][-1] == "Köln"
    assert "Windows-1252: line 5002 as 'Köln,2'" in capsys.readouterr().err


def test_a_workbook():
    book = openpyxl.Workbook()
    for row in (["Depots"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)):
        book.active.append(row)
    book.active["B4"], book.active["B4"].number_format = 7, "000"
    book.save("table")
    assert repr(read(None)) == repr(EXPECTED)
    notes = book.create_sheet("Read me", 0)
    notes.append(["x"])
    book.save("table")
    assert read(None) == EXPECTED
    notes.append([1])
    book.save("table")
    with pytest.raises(InputError, match="--sheet"):
        read(None)
    assert read(None, sheet="Sheet") == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 6 7\n2  7 7.5\n", {}, {"x1": [1, 2], "x2": [6, 7], "x3": [7.0, 7.5]}),
        ("a,1\nb,2\n", {"header_line": 0}, {"x1": ["a", "b"], "x2": [1, 2]}),
        ("on\nTRUE\nfalse\n", {}, {"on": [True, False]}),
        ("my name\na b\nc d\n", {}, {"my name": ["a b", "c d"]}),
        ("id\n12345678901234567890\n5\n", {}, {"id": ["12345678901234567890", "5"]}),
        ("a;b\n1.250;2\n", {"decimal": "."}, {"a": [1.25], "b": [2]}),
        ("a\nМосква\n".encode("cp1251"), {"encoding": "cp1251"}, {"a": ["Москва"]}),
        ("équipe\nÉté\nÉté\n".encode("cp1252"), {}, {"équipe": ["Été", "Été"]}),
        ("x;Määrä\n1;2\n".encode("cp1252"), {}, {"x": [1], "Määrä": [2]}),
        (b"prix\n1,5\n2\n", {}, {"prix": [1.5, 2.0]}),
        ("a\nsüd\n".encode("utf-16-be"), {"encoding": "utf-16-be"}, {"a": ["süd"]}),
        (",a\n0,5\n1,6\n", {}, {"x1": [0, 1], "a": [5, 6]}),
    ],
)
def test_special_tables(content, options, expected):
    assert repr(read(content, **options)) == repr(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no designs"),
        ("a,a\n1,2\n", "repeated"),
        ("a,b\n1,2\n3\n4,5\n", "line 3 has 1 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cells"),
        ("a,b\n1,2\n3,\n", "line 3 has no value"),
        ("a,b\n1,2\n3,#N/A\n", "line 3 has '#N/A'"),
        ("a,b\n1,2\n3,1 000\n", "line 3 has '1 000'"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3 repeats"),
        ("a,b\nx,2\nTotal,2\n", "line 3 looks like a total"),
        ('a,b\n1,"x\n2,y\n', "line 2"),
        ('a,b\n1,"1,500"\n', "line 2.*--decimal"),
        ("a;b\n1.250;2\n", "line 2.*--decimal"),
        ("a;b\n1.5;2,5\n", "line 2.*--decimal"),
        ("a\n1,5,3\n2,5,4\n", "--header-line"),
        ("lean,10\nbase,20\n", "line 1.*--header-line"),
        ("город;цена\nМосква;1\nКазань;2\n".encode("cp1251"), "neither UTF-8 nor.*--encoding"),
        ("a\n1\n".encode("utf-16-le"), "zero bytes.*--encoding utf-16-le"),
        (b"PK\x03\x04 not a zip", "not a workbook"),
        pytest.param("a\n" + "x" * 100_001, "line 2.*100,000", id="large cell"),
        pytest.param(",".join(f"c{i}" for i in range(10_001)), "10,000", id="many columns"),
    ],
)
def test_an_unclear_table_is_refused_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_too_many_rows():
    with pytest.raises(InputError, match="50,000,000"):
        read(b"1\n" * 50_001_000)


def test_a_grid_counts_decimal_steps_exactly():
    levels = {"from": 0, "to": 1, "step": 0.1}
    assert len(grid({"a": levels, "b": levels, "c": levels}, "a + b + c == 1")["a"]) == 66


@pytest.mark.parametrize(
    "constraint", ["open('hit', 'w')", "a.real > 0", "b > 1", "a + 1", "a > 9"]
)
def test_a_constraint_is_only_arithmetic(constraint):
    with pytest.raises(InputError):
        grid({"a": [1, 2]}, constraint)
    assert not Path("hit").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_yields_to_the_command_line(encoding):
    Path("job").mkdir()
    Path("job/run.toml").write_text('designs = "d.csv"\r\nc = 5\r\nseed = 1\r\n', encoding)
    options = with_config({"config": "job/run.toml", "budget": 9})
    assert options == {"designs": "job/d.csv", "budget": 9, "seed": 1}


@pytest.mark.parametrize(
    ("encoding", "message"), [("cp1252", "line 2 .* not UTF-8"), ("utf-16-le", "byte-order mark")]
)
def test_a_config_file_in_another_encoding_is_refused(encoding, message):
    comment = "Größe" if encoding == "cp1252" else "size"
    Path("run.toml").write_text(f"c = 5\n# {comment}\n", encoding)
    with pytest.raises(InputError, match=message):
        with_config({"config": "run.toml"})


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009"])
def test_thousands_set_apart_by_a_no_break_space(space):
    content = f"a;b;c\n1{space}500;-2{space}000{space}000,5;No{space}1\n20;3;1{space}500\n"
    expected = {"a": [1500, 20], "b": [-2000000.5, 3.0], "c": [f"No{space}1", f"1{space}500"]}
    assert repr(read(content)) == repr(expected)
    with pytest.raises(InputError, match="line 2"):
        read(f"a,b\n1{space}50,1\n20,1\n")


@pytest.mark.parametrize("content", ["", " \n", "# c = 5\n"])
def test_a_config_file_without_options_is_refused(content):
    Path("run.toml").write_text(content)
    with pytest.raises(InputError, match="no options"):
        with_config({"config": "run.toml"})


@pytest.mark.parametrize(("stored", "stale"), [("", 1), ("0", 1), ("0", 0), ("6", 1)])
def test_a_formula_needs_a_value_that_was_worked_out(stored, stale):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [0, 1], [3, "=A3*2"]):
        book.active.append(row)
    book.save("script.xlsx")
    with zipfile.ZipFile("script.xlsx") as old, zipfile.ZipFile("designs.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub("<v ?/>|<v></v>", f"<v>{stored}</v>", old.read(name).decode())
            new.writestr(name, text.replace('OnLoad="1"', f'OnLoad="{stale}"'))
    options = TableOptions(designs="designs.xlsx", missing="")
    if stale and stored != "6":
        with pytest.raises(InputError, match="cell B3 .* formula"):
            load_designs(options)
    else:
        assert load_designs(options)["b"].tolist() == [1, int(stored)]
