import csv
import errno
import io
import os
import stat

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmpframe.io import export
from dmpframe.io.export import escape_formula, printable, unescape_formula, write_csv, write_file

labels = st.text("=+-@' \t\r\n\",;#1.eé", max_size=6)


@pytest.mark.parametrize("label", ["=1+1", "+x", "-x", "@x", "-1+1", " =A1", "\tx", "'=1", "-1\n"])
def test_a_formula_gets_an_apostrophe(label):
    assert escape_formula(label) == "'" + label


@pytest.mark.parametrize("label", ["a", "-1", "-2.5e-3", "007", "a=b", "'tis", "'-1", "", "NA"])
def test_an_ordinary_label_is_untouched_both_ways(label):
    assert escape_formula(label) == label == unescape_formula(label)


def test_a_formula_in_a_users_own_file_is_read_as_it_stands():
    assert unescape_formula("=1+1") == "=1+1"


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(labels, min_size=1, max_size=4))
def test_another_parser_reads_any_labels_back(texts):
    stream = io.StringIO(newline="")
    write_csv(pd.DataFrame({"node": texts, "value": 1}), stream)
    cells = [row[0] for row in csv.reader(io.StringIO(stream.getvalue(), newline=""))][1:]
    assert [unescape_formula(cell) for cell in cells] == texts
    assert not any(cell.lstrip().startswith(("=", "+", "@")) for cell in cells)


def test_numbers_dates_and_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 2)
    table = {
        "=a": [0.1 + 0.2, np.nan, -5e-324],
        "n": [-1, 0, 2**62],
        "day": pd.to_datetime(["2020-01-01", None, "2020-01-03"]),
        "kind": pd.Categorical(["@x", None, "b"]),
        "label": [(0, 1), -3, None],
    }
    write_csv(pd.DataFrame(table), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes() == (
        b"'=a,n,day,kind,label\n"
        b'0.30000000000000004,-1,2020-01-01,\'@x,"(0, 1)"\n'
        b",0,,,-3\n"
        b"-5e-324,4611686018427387904,2020-01-03,b,\n"
    )


def test_a_file_beyond_ascii_is_marked_for_spreadsheets(tmp_path):
    write_csv(pd.DataFrame({"node": ["Zoë"]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes() == "node\nZoë\n".encode("utf-8-sig")


def test_a_table_on_a_terminal_cannot_steer_it():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    write_csv(pd.DataFrame({"node": ["\x1b[2J"]}), terminal := Terminal())
    assert terminal.getvalue() == "node\n\\x1b[2J\n"


def test_printable_spells_out_controls_and_keeps_scripts():
    assert printable("a\x1b[31m\n\x9b\u202e\udc80") == r"a\x1b[31m\n\x9b\u202e\udc80"
    assert printable("Zoë 東京 می\u200cشود") == "Zoë 東京 می\u200cشود"


def test_a_file_is_replaced_through_a_link_and_keeps_its_mode(tmp_path):
    real, link = tmp_path / "new" / "real", tmp_path / "link"
    write_file(real, b"old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_file(link, "né")
    assert real.read_bytes() == "né".encode()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, "through")
        assert reader.read() == b"through"


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_file(path := tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"^Could not write .*file: the disk is full") as failure:
        write_file(path, "new")
    assert failure.value.errno == errno.ENOSPC
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
