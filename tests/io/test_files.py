"""The same table, saved in the ways that people and programs save it."""

import csv
import gzip
import io
import lzma
import subprocess
import sys
import unicodedata
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dmpframe
from dmpframe import InputError
from dmpframe.io.export import write_csv
from dmpframe.limits import LIMITS
from tests.inputs import cascades_from, intervals, network_from, notes, write

CLEAN = "source,target,weight\nZoë,NA,1.5\nNA,007,1200.25\n007,0E8,3\n"
EDGES = [("Zoë", "NA"), ("NA", "007"), ("007", "0E8")]
seeded = settings(
    derandomize=True,
    max_examples=60,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return packed.getvalue()


VARIANTS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "header case": CLEAN.replace("source,target,weight", "From , TARGET_ID,Weight"),
    "no header": CLEAN.split("\n", 1)[1],
    "commented header": "# made by hand\n# " + CLEAN,
    "titles": "Our survey\nExported,2024-01-01\n\n" + CLEAN,
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "empty rows": CLEAN.replace("\n", ",\n\n,,,\n"),
    "comments": CLEAN.replace("\nNA", "\n# one, two, three, four\nNA"),
    "joined": CLEAN.replace("\nNA", "\nsource,target,weight\nNA"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()),
    "row names": "source target weight\n1 Zoë NA 1.5\n2 NA 007 1200.25\n3 007 0E8 3\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a.csv": CLEAN, "README": "x", "__MACOSX/._a.csv": "x"}),
    "zip of several": zipped({"edges.csv": CLEAN, "cascades.csv": "x"}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(tmp_path, variant):
    network = network_from(tmp_path, VARIANTS[variant])
    assert network.edges == EDGES
    assert network.arc_attributes.to_dict("list") == {"weight": [1.5, 1200.25, 3]}


def test_workbooks_and_parquet(tmp_path):
    edges = pd.DataFrame(EDGES, columns=["source", "target"])
    days = pd.to_datetime(["2024-01-30", "2024-02-01"])
    rows = pd.DataFrame({"cascade": 1, "node": ["NA", "007"], "time": days})
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        edges.to_excel(writer, sheet_name="Edges", index=False, startrow=2)
        rows.to_excel(writer, sheet_name="Flu", index=False)
    rows.to_parquet(tmp_path / "rows")
    expected = {("1", "NA"): (0, 0), ("1", "007"): (2, 2)}
    assert dmpframe.read_network(book).edges == EDGES
    assert dmpframe.read_network(book).where(0) == "book.xlsx, line 4"
    assert intervals(dmpframe.read_cascades(book, part="flu")) == expected
    assert intervals(dmpframe.read_cascades(tmp_path / "rows")) == expected
    with pytest.raises(InputError, match='several sheets: "Edges", "Flu"'):
        dmpframe.read_cascades(book)


def test_a_code_page_is_guessed_aloud_or_asked_for(tmp_path):
    assert 'cp1252, so line 2 is "Zoë' in notes(network_from(tmp_path, VARIANTS["cp1252"]))
    russian = "source,target\nИван,Олег\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        network_from(tmp_path, russian)
    assert network_from(tmp_path, russian, encoding="cp1251").edges == [("Иван", "Олег")]
    towns = "Москва Самара Казань Саратов Ростов Воронеж Тверь Смоленск Калуга Вологда Кострома"
    many = "source,target\n" + "".join(f"{town},Новосибирск\n" for town in towns.split())
    assert network_from(tmp_path, many.encode("cp1251")).edges[0] == ("Москва", "Новосибирск")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "input.csv is empty"),
        ("# nothing\n\n", "input.csv is empty"),
        ("source,target\n", "a header but no rows"),
        ("source,target\na,b\nLee, Ann,b\n", "line 3: there are more cells"),
        ("source,target\n" + "a,b\n" * 300 + "a,b,c,d,e\n", "line 302: there are more cells"),
        ('source,target\na,b\n"c,d\n', "line 3: a quote is not closed"),
        ('source,target\n"two\nlines",b\n\nc,d,e\n', "line 5: there are more cells"),
        ("mentor,student\nAnn,Bob\nBob,Cy\n", "may be nodes, or the names of columns"),
        ("3 2\n1 2\n2 3\n", "may be an edge, or the counts"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        network_from(tmp_path, content)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    write(tmp_path, CLEAN, "network.csv")
    with pytest.raises(InputError, match=r'Did you mean "network\.csv"'):
        dmpframe.read_network(tmp_path / "netwrk.csv")


@pytest.mark.parametrize("limit", ["unpacked bytes", "rows", "nodes", "arcs"])
@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a": data})])
def test_limits(tmp_path, monkeypatch, limit, pack):
    monkeypatch.setitem(LIMITS, limit, 5000 if limit == "unpacked bytes" else 2)
    with pytest.raises(InputError, match=f"{limit} are over the limit"):
        network_from(tmp_path, pack((CLEAN + "\n" * 10_000).encode()))


def test_labels_that_dmpframe_wrote_read_back(tmp_path):
    edges = [("=1+1", "'=x"), ("# a", "a,b"), ("#tag", '"q"'), ("-5", "@me")]
    write_csv(pd.DataFrame(edges, columns=["source", "target"]), tmp_path / "edges.csv")
    assert dmpframe.read_network(tmp_path / "edges.csv").edges == edges


def test_reading_a_table_imports_no_heavy_library(tmp_path):
    code = (
        f"import sys, dmpframe; dmpframe.read_network({str(write(tmp_path, CLEAN))!r});"
        "print([m for m in ('networkx', 'scipy.io', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


labels = st.one_of(
    st.sampled_from(["NA", "007", "0E8", "1.10", "nan", "#tag", "True"]),
    st.text('abZé7 ,;|"-', min_size=1, max_size=6).filter(lambda text: text == text.strip()),
)


@seeded
@given(
    rows=st.dictionaries(st.tuples(labels, labels), st.integers(0, 9), min_size=1, max_size=8),
    order=st.permutations(range(3)),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_round_trips(tmp_path, rows, order, separator, line_end, quoting, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    table = [("cascade", "node", "time"), *((*key, time) for key, time in rows.items())]
    writer.writerows([row[k] for k in order] for row in table)
    cascades = cascades_from(tmp_path, text.getvalue().encode(encoding), origin=0)
    assert intervals(cascades) == {key: (time, time) for key, time in rows.items()}


def test_a_label_with_a_quote_does_not_make_a_file_one_of_r(tmp_path):
    assert cascades_from(tmp_path, 'cascade,node,time\n1,NA,0\n1,"7""",1\n').nodes == ('7"', "NA")


pieces = [*',,,;\t  \n\n\n\n"#%0112ab-.', "source", "target", "node", "cascade", "time"]
pieces += ["*Vertices 2\n", "*Arcs\n", "graph [", "2024-01-31", "never", "1/2/2024", "0,0\n\n"]


@settings(seeded, max_examples=250)
@given(st.lists(st.sampled_from(pieces), max_size=25).map("".join), st.integers(0, 2))
def test_any_text_is_read_or_refused_with_a_message(tmp_path, text, kind):
    try:
        if kind == 2:
            assert len(cascades_from(tmp_path, text, step=1)) > 0
        else:
            assert len(network_from(tmp_path, text, temporal=bool(kind)).nodes) > 0
    except InputError as error:
        assert "input.csv" in str(error)
