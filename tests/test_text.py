import numpy as np
import pytest

from cortisource import InputError
from cortisource._text import listing, read_table, read_text

COLUMNS = {"name": ["name", "label"], "x": ["x", "x (mm)"], "y": ["y"]}
CLEAN = "name,x,y\nRené,-2.5,1200\nFp 2,0.125,3\n"


def table_of(tmp_path, content, **options):
    path = tmp_path / "ré sultats.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, COLUMNS, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("é", "e\u0301").replace("-", "−"),
        CLEAN.replace(",", " | "),
        "name;x;y\nRené;-2,5;1200\nFp 2;0,125;3\n",
        "name;x;y\nRené;-2,5;1.200\nFp 2;0,125;3\n",
        "sep=;\nname;x;y;;\nRené;-2.5;1,200.0;;\n;;;;\nFp 2;1.25E-1;3;;\n",
        "Cap of 3 March, second session\n\nY\tLabel\tX (mm)\n1200\tRené\t-2,5\n\n3\tFp 2\t0,125",
        '"name","x","y"\n"René","-2,5","1200"\n"Fp 2","0,125","3"\n',
        '# name x y\n  René   -2,5  1200\n# a remark\n"Fp 2" 0,125 3\n',
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_values(tmp_path, content):
    table = table_of(tmp_path, content, required=["name", "x", "y"])
    assert table.strings("name") == ["René", "Fp 2"]
    assert table.numbers("x").tolist() == [-2.5, 0.125]
    assert table.numbers("y").tolist() == [1200, 3]


def test_a_legacy_code_page_is_named_and_unicode_is_not(tmp_path):
    assert "Windows-1252" in table_of(tmp_path, CLEAN.encode("cp1252")).warnings[0]
    assert table_of(tmp_path, CLEAN.encode("utf-16")).warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name\tx\nA\t1,234\n", "line 2: '1,234' may have a decimal comma"),
        ("name;x\nA;1,5\nB;2.5\n", "line 3: '2.5' has another decimal sign"),
        ("name,x,y\nA,1,5,2,5\n", "line 2: it has more cells"),
        ("name,x\n\nA,1.5\nB,one\n", "line 4: 'one' is not a number"),
        ("name,x\nA,1e999\n", "too large"),
        ("name,x,X\nA,1,2\n", "two columns"),
        ("name,z\nA,1\n", "no column named x"),
        ("\n \n", "empty"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_ambiguous_or_broken_tables_are_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, content, required=["x"]).numbers("x")


def test_one_column_with_decimal_commas_is_not_two_columns(tmp_path):
    assert table_of(tmp_path, "x\n1,5\n22,25\n").numbers("x").tolist() == [1.5, 22.25]


def test_random_numbers_survive_any_delimiter_and_decimal_sign(tmp_path):
    values = np.random.default_rng(0).normal(0, 300, (20, 2)).round(3)
    for delimiter, sign in [(d, s) for d in "\t; |," for s in ".," if d != s]:
        rows = [
            delimiter.join([f"E{i}", *(f"{v:.3f}".replace(".", sign) for v in row)])
            for i, row in enumerate(values)
        ]
        table = table_of(tmp_path, "\n".join([*rows, delimiter.join(["E", "n/a", f"0{sign}5"])]))
        np.testing.assert_array_equal(np.c_[table.numbers(1), table.numbers(2)], [*values, [np.nan, 0.5]])


def test_a_folder_or_missing_file_is_an_input_error(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=r"cannot be opened|no such file"):
            read_text(path)


def test_listings_are_short_and_have_no_terminal_codes():
    assert listing(["a\x1b[31m", "b", "c"], 2) == "a?[31m, b and 1 more"
