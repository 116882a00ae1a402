"""Position tables, and through them the reading of text as people save it."""

import bz2
import gzip
import lzma

import pytest

from med_input import limits
from tests.mobility.replays import positions

CLEAN = "id,latitude,longitude,range\nJosé,48.8566,2.3522,150\n../a b,48.857,2.353,1200.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace("48.", "48,").replace("2.3", "2,3")
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"{name} with no mark": CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace("../a b", '"../a b"').replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": EUROPEAN.replace("1200.5", "1200,5"),
    "thousands": EUROPEAN.replace("1200.5", "1.200,5"),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "title": "Latitude and longitude of users\nSurvey of 2024,,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "other names and order": (
        "Note,LNG,Radio Range (m),Lat (°),User_ID\n"
        '"one, ""two""",2.3522,150,48.8566,José\n,2.353,1200.5,48.857,../a b'
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_network(load, form):
    network = load(SAVED[form], "positions")
    assert (network.ids, network.named, network.geographic) == (("José", "../a b"), True, True)
    assert positions(network, 1).tolist() == [[[48.8566, 2.3522], [48.857, 2.353]]]
    assert network.ranges.tolist() == [150, 1200.5]
    assert ("ids read as Windows-1252" in network.notes) == (form == "cp1252")


def test_metres_with_no_ids(load):
    network = load("Y;X\n1,250;-3\n40;7\n9;9\n", "positions", agents=2)
    assert (network.ids, network.named, network.geographic) == (("0", "1"), False, False)
    assert positions(network, 1).tolist() == [[[-3, 1.25], [7, 40]]]


def test_ids_stay_text(load):
    assert load("id,x,y\n007,0,0\n7,1,1\n#1,2,2\nNA,3,3\n", "positions").ids == (
        ("007", "7", "#1", "NA")
    )


def test_a_changed_range_option_overrides_the_file(load):
    assert load(CLEAN, "positions", range_m=(300, 300)).ranges.tolist() == [300, 300]


PARIS = "lat,lon\n48.85,2.35\n48.86,2.36\n"
WRONG = [
    ("lat,lon\n144.97,-37.81\n", "line 2: latitude 144.97 is outside -90 to 90; are latitude and"),
    (PARIS + "2.35,48.85\n", "line 4: 2.35, 48.85 is far from the rest; are latitude and"),
    (PARIS + "0,0\n", "line 4: 0, 0 is far from the rest; does it stand for a missing"),
    ("lat,lon\n10,190\n", "line 2: longitude 190 is outside"),
    ("x,y\n2.3522,48.8566\n2.353,48.857\n", "line 1: x and y look like degrees"),
    ("x (km),y (km)\n1,2\n", "line 1: the column 'x (km)' has a unit that is not read"),
    ("x,y,X\n1,2,3\n", "line 1: two columns are called 'x'"),
    ("id,x,y\n\na,0,0\nb,1,1\na ,2,2\n", "line 5: duplicate id 'a', first used on line 3"),
    ("id,x,y\na,10,20\nb,30,5\nTotal,40,25\n", "line 4: this row is a total"),
    ("id,x,y\na,0.1,500\nb,0.2,600\nc,-0.3,700\nSum,0,600\n", "line 5: this row is a total"),
    ("id,x,y\n,0,0\n", "line 2: id is missing"),
    ('id,x,y\n"a\tb",0,0\n', "line 2: id 'a\\tb' holds a line break or a control character"),
    (f"id,x,y\n{'a' * 201},0,0\n", "is over 200 characters long"),
    ("id,x,y\nИван,0,0\n".encode("cp1251"), "line 2: id 'Èâàí' is in an unknown code page"),
    ('id,x,y\n"a,0,0\nb",1,1\n', "line 2: a quotation mark is not closed"),
    ("x,y\n1,NaN\n", "line 2: y 'NaN' is not a finite number"),
    ("x,y\n1,1e999\n", "line 2: y '1e999' is not a finite number"),
    ("x,y\n1_0,1\n", "line 2: x '1_0' is not a finite number"),
    ("x,y\n1\n", "line 2: y is missing"),
    ("lat,lon\n48,85,2,35\n", "line 2: 4 cells in a table of 2 columns; are there decimal commas?"),
    ('x,y\n"1,300",5\n', "line 2: x '1,300' may mean 1300 or 1.300"),
    ("x;y\n1.300;5,5\n", "line 2: x '1.300' may mean 1300 or 1.300"),
    ("lat;lon\n48.856.612;2.352.211\n", "line 2: latitude '48.856.612' is not a finite number"),
    ("x,y,range\n1,1,-5\n", "line 2: range must be above 0"),
    ("48.85,2.35\n", "line 1: no header names latitude and longitude, or x and y"),
    ("x,y\n", "line 1: there are no rows under the header"),
    ("", "the file is empty"),
    (b"PK\x03\x04sheet", "save it as CSV or .xlsx"),
    (bytes(range(256)), "binary data"),
    (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
    ("id,t,x,y\na,0,0,0\na,1,5,5\n", "give the file to --trace, which reads it as a GPS log"),
    ("$n0 set X_ 1\n$n0 set Y_ 1\n", "give the file to --trace, which reads it as ns-2"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause for _, cause in WRONG])
def test_a_wrong_file_is_refused_with_its_line_and_cause(refusal, tmp_path, content, cause):
    message = refusal(content, "positions")
    assert message.startswith(str(tmp_path / "input"))
    assert cause in message


def test_more_agents_than_rows(refusal):
    assert "holds 2 devices, but --agents is 3" in refusal(CLEAN, "positions", agents=3)


@pytest.mark.parametrize(
    ("limit", "value", "content", "cause"),
    [
        ("DEVICES", 1, CLEAN, "line 3: more than the limit"),
        ("FILE_BYTES", 50, CLEAN, "larger than the limit"),
        ("LINE_CHARACTERS", 30, CLEAN + "x" * 40, "line 4: longer than the limit"),
        ("DOCUMENT_BYTES", 1000, gzip.compress(b"\n" * 10**6), "unpacks past the limit"),
    ],
    ids=["devices", "file", "line", "unpacked"],
)
def test_limits(refusal, monkeypatch, limit, value, content, cause):
    monkeypatch.setattr(limits, limit, value)
    assert cause in refusal(content, "positions")
