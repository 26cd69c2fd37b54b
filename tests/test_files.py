"""Reading and writing files as people save them."""

import datetime
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rsiu
from rsiu.files import source, workbook
from rsiu.files.table import read_table
from rsiu.files.writing import write_table

TIMES = [1.5, 0.25, 1200.75, 3.0]
CLEAN = "ID,Times\n1,1.5\n2,0.25\n3,1200.75\n4,3\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
quick = settings(max_examples=40, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def save_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        CLEAN.replace("Times", "Время").encode("cp1251"),
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", ",\n", " \n\n"]),
        *(CLEAN.replace(",", separator) for separator in [";", "\t", ", ", "|", "   "]),
        EUROPEAN,
        EUROPEAN.replace("1200", "1.200"),
        EUROPEAN.replace("1200", "1\xa0200"),
        "Report, March\nBy Ann, Bo\n" + EUROPEAN,
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("1200.75", '"1,200.75"'),
        CLEAN.replace("0.25", "2.5E-01").replace("1.5", "１.５"),
        "Snack bar,\n,\n" + CLEAN,
        "Exported,2024-01-31\n" + CLEAN,
        CLEAN.replace("Times\n", "Times\n,(min)\n"),
        CLEAN + "Total,1205.5\nMean,301.375\n,\n",
        CLEAN.removeprefix("ID,Times\n"),
        ",0\n0,1.5\n1,0.25\n2,1200.75\n3,3\n",
        "1.5\n0.25\n1200.75\n3",
        "Times\n1,5\n0,25\n1200,75\n3\n",
        "1.5, 0.25, 1200.75, 3",
        "day,Times,who\n2024-01-01,1.5,a;b\n2024-01-02,0.25,a;c\n2024-01-03,1200.75,a;b\n2024-01-04,3,a;b\n",
    ],
)
def test_variants_give_the_clean_values(saved, content):
    assert rsiu.read_observations(saved(content)).tolist() == TIMES


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("1,5\n2,25\n7,5\n", "line 1.*--decimal", {"decimal": ","}, [1.5, 2.25, 7.5]),
        ("1,5\n2,25\n3,5\n", "line 1.*--separator", {"separator": ","}, [5, 25, 5]),
        ('x\n"1,234"\n"2,500"\n', "line 2.*thousands.*--decimal", {"decimal": "."}, [1234, 2500]),
        ("ID;x\n1;987\n2;1.234\n", "line 3.*thousands", {"decimal": ","}, [987, 1234]),
        ("x\n1:30\n2:05\n", "line 2.*--time-format", {"time_format": "m:ss"}, [90, 125]),
        ("x\n1:30\n2:05\n", "line 2.*--time-format", {"time_format": "h:mm"}, [5400, 7500]),
        ("a,b\n1.5,2\n3,4\n", "'a', 'b'.*--column", {"column": "B"}, [2, 4]),
        ("x\nn/a\n1.5\n2\n", "line 2.*'n/a'.*--skip-missing", {"skip_missing": True}, [1.5, 2]),
        ("ID,x\n1,\n2,1.5\n3,2\n", "line 2.*empty", {"skip_missing": True}, [1.5, 2]),
        ("x\n2024-01-01 08:00\n2024-01-01 08:02\n", "line 2.*--gaps", {"gaps": True}, [120]),
        ("Report\nMachine 1\n1.5\n2\n", "line 2.*--header 2", {"header": 2}, [1.5, 2]),
        ("x\nда\nнет\nда\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, ["да", "нет", "да"]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(saved, content, message, options, expected):
    with pytest.raises(ValueError, match=message):
        rsiu.read_observations(saved(content))
    assert rsiu.read_observations(saved(content), **options).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("ID,Times\n", "no data"),
        ("ID,Times\n1,\n2,\n", "'Times' has no values"),
        ("x\nabout 1.1\n2\n3\n", "line 2.*'about 1.1'"),
        ("1.1x\n2\n3\n", "line 1.*'1.1x'"),
        ("NaN\n2\n3\n", "line 1.*'NaN'"),
        ("x\n1\n1e999\n3\n", "line 3"),
        ("x\n1.5\n2.5\n3,5\n", "line 4.*one way"),
        ("ID,x\n1,1.5\n2,2,5\n3,4\n", "line 3.*3 cells"),
        ('x,note\n1.5,"open\n2,b\n3,c\n', "line 2.*quotation"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_faulty_file_is_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        rsiu.read_observations(saved(content))


def test_what_is_skipped_is_said(saved):
    with pytest.warns(rsiu.InputWarning) as caught:
        rsiu.read_observations(saved("Snack bar\n" + CLEAN.replace("2,", "\n2,") + "Total,1205.5\n"))
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ["'Snack bar'", "'ID' (an ID)", "'Total'", "empty row"])
    with warnings.catch_warnings(action="error"):
        rsiu.read_observations(saved(CLEAN), "Times")


def test_vectors_labels_signs_and_durations(saved):
    assert rsiu.read_observations(saved("a,b,c\n1,2,3\n4,5,6\n"), ["c", 1]).to_numpy().tolist() == [[3, 1], [6, 4]]
    assert rsiu.fit(rsiu.read_observations(saved("size\nS\nL\nS\n"))).n == 3
    assert rsiu.read_observations(saved("x\n−1.5\n(2)\n3-\n$4\n50%\n")).tolist() == [-1.5, -2, -3, 4, 0.5]
    assert rsiu.read_observations(saved("0:01:30\n26:00:00.5\n")).tolist() == [90, 93600.5]


@pytest.mark.parametrize(
    ("cells", "time_format"),
    [
        ("100|160|280", None),
        ("280|160|100", None),
        ("23:59:00|0:00:00|0:02:00", None),
        ("11:59 AM|12:00 PM|12:02 PM", None),
        ("2024-01-31T23:59:00|2024-02-01 00:00:00|2024-02-01T00:02", None),
        ("2024-03-31T01:59:00+01:00|2024-03-31T03:00:00+02:00|2024-03-31T01:02:00Z", None),
        ("31/01/2024 23:59|01/02/2024 00:00|01/02/2024 00:02", None),
        ("1/31/24 11:59 PM|2/1/24 12:00 AM|2/1/24 12:02 AM", None),
        ("01.02.2024 23:59|02.02.2024 00:00|02.02.2024 00:02", None),
        ("31 Jan 2024 23:59|1 Feb 2024 00:00|1 Feb 2024 00:02", None),
        ("01/02/2024 23:59|02/02/2024 00:00|02/02/2024 00:02", "day-first"),
        ("45352.5|45352.5006944444|45352.5020833333", "serial"),
    ],
)
def test_moments_become_gaps(saved, cells, time_format):
    path = saved("arrived\n" + cells.replace("|", "\n"))
    assert rsiu.read_observations(path, gaps=True, time_format=time_format).tolist() == [60, 120]
    if time_format:
        with pytest.raises(ValueError, match=f"--time-format {time_format}"):
            rsiu.read_observations(path, gaps=True)


def test_moments_out_of_order_are_refused(saved):
    with pytest.raises(ValueError, match=r"line 3.*earlier"):
        rsiu.read_observations(saved("8:00:00\n17:00:00\n8:30:00\n"), gaps=True)


def test_workbooks(tmp_path):
    start = datetime.datetime(2024, 1, 31, 8)
    rows = [[n, 1.234 * n, datetime.timedelta(hours=13 * n), start + datetime.timedelta(minutes=n)] for n in (1, 2, 4)]
    rows = [["Title"], [], ["ID", "x", "took", "at"], *rows]
    path = save_workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=rows)
    assert rsiu.read_observations(path, "x").tolist() == [1.234, 2.468, 4.936]
    assert rsiu.read_observations(path, "took").tolist() == [46800, 93600, 187200]
    assert rsiu.read_observations(path, "at", gaps=True).tolist() == [60, 120]
    path = save_workbook(tmp_path / "b.xlsx", May=[[1.5], [2]], June=[[3], [4.5]])
    with pytest.raises(ValueError, match=r"May, June.*--sheet"):
        rsiu.read_observations(path)
    assert rsiu.read_observations(path, sheet="june").tolist() == rsiu.read_observations(path, sheet=2).tolist()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("5,7\n1.5,4.5\n2.5,6.5\n", {"header": 1}),
        ("Rep,5,7,Remarks\n1,1.5,4.5,ok\n2,2.5,6.5,ok\n", {}),
        (",5,7\n0,1.5,4.5\n1,2.5,6.5\n", {}),
        ("Design;Replication;Output\n5;1;1,5\n7;2;6,5\n5;2;2,5\n7;1;4,5\n", {}),
        ("run,scenario,wait\n1,5,1.5\n2,5,2.5\n3,7,4.5\n4,7,6.5\n", {}),
        ("tills,wait,cost\n5,1.5,9\n5,2.5,9\n7,4.5,9\n7,6.5,9\n", {"design": "tills", "output": 2}),
        ("design,rep1,rep2\n5,1.5,2.5\n7,4.5,6.5\n", {}),
    ],
)
def test_shapes_of_outputs(saved, content, options):
    result = rsiu.compare_outputs(rsiu.read_outputs(saved(content), **options), goal="min")
    assert result.table["mean"].to_dict() == {5: 2, 7: 5.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("5,7\n1.5,4.5\n2.5,6.5\n", "line 1.*--header 1.*--header 0"),
        ("5,7,9\n11,14,12\n2,16,13\n7,9,8\n", "--header 1"),
        ("tills,wait\n" + "2,1.5\n3,2.5\n2,1.7\n3,2.9\n2,1.1\n3,2.2\n", "'tills'.*--design"),
        ("who,wait,cost\na,1,2\na,2,3\nb,3,4\nb,4,6\n", "'wait', 'cost'.*--output"),
        ("name,x,y\nfast,1,2\nslow,3,4\n", "--design 1"),
        ("design,mean,sd\na,1,2\nb,3,4\n", "summary"),
        ("a,b\n1.5,2\n,3\n2,4\n", "line 3.*empty"),
        ("a,a\n1.5,2\n2,4\n", "two designs"),
        ("walk,run\n1.5,2.5\n2,4.5\n", "'run'.*Rename"),
        ("design,rep,y\na,1,2\na,1,3\nb,1,2\n", "line 3.*twice"),
    ],
)
def test_doubtful_outputs_are_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        rsiu.read_outputs(saved(content))


def test_columns_of_unequal_length(saved):
    table = rsiu.read_outputs(saved("a,b\n1.5,4\n2.5,5\n,9\n"))
    assert rsiu.compare_outputs(table, goal="min", method="independent").table["mean"].tolist() == [2, 6]


def test_limits(saved, tmp_path, monkeypatch):
    with saved("").open("wb") as file:
        file.truncate(source.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="250,000,000 bytes"):
        rsiu.read_observations(tmp_path / "data.csv")
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10_001)
    with pytest.raises(ValueError, match="once unpacked"):
        rsiu.read_observations(tmp_path / "a.xlsx")


def test_openpyxl_is_optional(tmp_path, monkeypatch):
    path = save_workbook(tmp_path / "a.xlsx", Data=[[1], [2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        rsiu.read_observations(path)
    subprocess.run([sys.executable, "-c", "import sys, rsiu; assert 'openpyxl' not in sys.modules"], check=True)


def test_formulas_stay_text_and_files_are_kept(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-b", "-3"]})
    write_table(tmp_path / "a.csv", frame)
    assert (tmp_path / "a.csv").read_text().split() == ["'=name", "'=1+1", "'@a", "'-b", "-3"]
    write_table(tmp_path / "a.xlsx", frame)
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells[:2]] == [("=name", "s"), ("=1+1", "s")]
    with pytest.raises(FileExistsError):
        write_table(tmp_path / "a.csv", frame.head(1))
    assert len((tmp_path / "a.csv").read_text().split()) == 5


@quick
@given(
    values=st.lists(st.floats(-1e15, 1e15), min_size=2, max_size=20),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Café report", ""]]),
)
def test_numbers_survive_any_dialect(saved, values, dialect, encoding, end, title):
    separator, mark = dialect
    rows = [f"{n}{separator}{value:.17e}".replace(".", mark) for n, value in enumerate(values)]
    content = end.join([*title, f"id{separator}durée", *rows]).encode(encoding)
    assert rsiu.read_observations(saved(content)).tolist() == values


@quick
@given(
    names=st.lists(st.text("=+-@'\",; aé1中", min_size=1).map(str.strip).filter(bool), min_size=1, max_size=6),
    suffix=st.sampled_from([".csv", ".tsv", ".xlsx"]),
)
def test_written_names_read_back(tmp_path, names, suffix):
    path, frame = tmp_path / f"a{suffix}", pd.DataFrame({"run": np.arange(len(names)), "design": names, "x": 0.5})
    write_table(path, frame, overwrite=True)
    assert list(read_table(source.Source(path)).column("design").cells) == names


@quick
@given(text=st.text('0123456789.,;:-/"\t\n e#', max_size=40), gaps=st.booleans())
def test_any_text_is_read_or_refused_by_name(saved, text, gaps):
    for read in (lambda path: rsiu.read_observations(path, gaps=gaps), rsiu.read_outputs):
        try:
            read(saved(text))
        except ValueError as error:
            assert "data.csv" in str(error)


@pytest.mark.parametrize(("text", "fix"), [("1\n2\n", "leave the column out"), ("1,5\n2,6\n", "from 1 to 2")])
def test_a_column_named_in_a_file_with_no_header(text, fix, tmp_path):
    (path := tmp_path / "x.csv").write_text(text.replace(",", ".5,"))
    with pytest.raises(ValueError, match=f"no header, so .*{fix}"):
        rsiu.read_observations(path, "seconds")
