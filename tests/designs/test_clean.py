"""The quick reader of clean tables must be invisible."""

from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_rs import InputError
from mpi_rs.designs import table_files
from mpi_rs.options.groups import TableOptions

KINDS = [
    ["1", "0", "-25", "300"],
    ["1.5", "-0.25", "2", "1e-05", "3."],
    ["a", "süd", '"b, c"', '"d ""e"""'],
    ["true", "FALSE"],
]
ODD = [
    "007",
    "-01",
    "+5",
    ".5",
    "nan",
    "inf",
    "1e999",
    "1_000",
    "0x10",
    " 7",
    "7 ",
    "7\xa0",
    "n/a",
    "",
    '"5"',
    '"1,5"',
    '"1,500"',
    '5" pipe',
    '"a" ',
    '"a"b',
    ' "a"',
    '"a\nb"\n',
    '"',
    "12345678901234567890",
    "999999999999999999",
    "1\xa0500",
    "Total",
    "h0",
    "５",
    "5%",
    "#",
    "-",
    "1e5",
    "1d5",
    "\ufeffa",
    ",",
    "\t",
    "\n",
    "\r",
    "\x0b",
    "-0",
    "1e0001",
]


def outcome(capsys):
    try:
        read = {
            n: (c.dtype, c.tolist())
            for n, c in table_files.read_table(Path("t"), TableOptions()).items()
        }
    except InputError as error:
        read = str(error)
    return repr(read), capsys.readouterr().err


@settings(max_examples=600)
@given(data=st.data())
def test_it_reads_what_the_other_reader_would(data, capsys):
    def pick(choices):
        return data.draw(st.sampled_from(choices))

    kinds = [pick(KINDS) for _ in range(pick([1, 2, 3]))]
    rows = [[pick(kind) for kind in kinds] for _ in range(pick([1, 2, 4]))]
    for _ in range(pick([0, 1, 1, 2])):
        pick(rows)[pick(range(len(kinds)))] = pick(ODD)
    delimiter, newline = pick(",,\t"), pick(["\n", "\r\n"])
    lines = [delimiter.join(row) for row in ([f"h{i}" for i in range(len(kinds))], *rows)]
    Path("t").write_bytes(
        (pick(["", "\ufeff", "\n"]) + newline.join(lines) + pick(["", newline])).encode()
    )
    with mock.patch.object(table_files, "read_clean", lambda *given: None):
        expected = outcome(capsys)
    assert outcome(capsys) == expected


def test_it_is_used_and_finds_a_late_fraction(monkeypatch):
    monkeypatch.delattr(table_files, "_raw_columns")
    Path("t").write_text("a,b,c\n" + '1,2,"x, y"\n' * 500 + "3,4.5,z\n")
    columns = table_files.read_table(Path("t"), TableOptions())
    assert (
        repr([column.tolist()[-2:] for column in columns.values()])
        == "[[1, 3], [2.0, 4.5], ['x, y', 'z']]"
    )


def test_floats_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(1)
    values = rng.normal(size=30_000) * 10.0 ** rng.integers(-12, 17, 30_000)
    halfway = [Decimal(x) + Decimal(np.spacing(x)) / 2 for x in rng.uniform(1, 9, 30_000).tolist()]
    cells = [
        *map(repr, values.tolist()),
        *(f"{x:.18f}" for x in halfway),
        "9007199254740993.0",
        "-0.0",
    ]
    Path("t").write_text("\n".join(["x", *cells]))
    read = table_files.read_table(Path("t"), TableOptions())["x"]
    assert read.tobytes() == np.array(list(map(float, cells))).tobytes()
