import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors.errors import InputError
from replay.textfile import read_table, read_text


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(saved, encoding, newline):
    text = "Éveil – 5 µV\nREM\n"
    assert read_text(saved(text.replace("\n", newline).encode(encoding))) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\x03\x04", "workbook"), (b"a\0\0\0\1bcdefg", "not a text file"), (b"a" * 101, "larger")],
)
def test_what_is_not_text_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content), max_bytes=100)


@pytest.mark.parametrize(
    "text",
    [
        "Subject ID,age\na,1.5\nb,\n",
        "subject_id;age\na;1,5\nb;NA\n",
        ",subject_id,age\n0,a,1.5\n1,b,\n",
        "subject_id,age\n,[y]\na,1.5\nb,\nTotal,1.5\n",
        "sep=;\nsubject id;age\na;1,5\nb;\n",
        'Nights, 2030\t\n\t\n "Subject ID"\tage \t\n\na\t1,5\t\nb\t#N/A\n\t\n',
        '# exported\n"subject-id","age"\n"a","1,5"\n"subject-id","age"\nb\n',
    ],
)
def test_a_table_is_the_same_however_it_was_saved(saved, text):
    table = read_table(saved(text))
    subject, age = table.column("subject_id"), table.column("years", "age")
    assert [(row.cells[subject], table.number(row, age)) for row in table.rows] == [
        ("a", 1.5),
        ("b", None),
    ]


@pytest.mark.parametrize(("cell", "message"), [("1,234", "thousands"), ("inf", "not a number")])
def test_a_doubtful_number_is_refused_with_its_line(saved, cell, message):
    table = read_table(saved(f"id;x\n\na;{cell}\n"))
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        table.number(table.rows[0], 1)


def test_one_stray_byte_does_not_garble_the_rest(saved):
    assert read_text(saved("Éveil ".encode() + b"\xb5V")) == "Éveil µV"


def test_a_table_in_a_code_page_that_is_not_western_is_refused(saved):
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_table(saved("id,group\n1,контроль\n".encode("cp1251")))


cells = st.text('ab1 ,;"\t\nж', min_size=1).map(str.strip).filter(bool)


@given(rows=st.lists(st.tuples(cells, cells), min_size=1), delimiter=st.sampled_from(",;\t"))
def test_quoted_cells_read_back(saved, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows([("x", "y"), *rows])
    assert [row.cells for row in read_table(saved(text.getvalue())).rows] == rows


@settings(max_examples=100)
@given(content=st.binary() | st.text('sep=,;"\n\r\t a1#'))
def test_any_bytes_are_read_or_refused(saved, content):
    with suppress(InputError):
        table = read_table(saved(content))
        assert all(len(row.cells) >= len(table.header) > 0 for row in table.rows)
