import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.mobility.replays import ABSENT, path


def log(*times: str, heading: str = "time") -> str:
    """One device that goes 100 m east between each two times."""
    rows = (f'a,"{time}",{100 * row},0\n' for row, time in enumerate(times))
    return f"id,{heading},x,y\n{''.join(rows)}"


@pytest.mark.parametrize(
    "content",
    [
        log("5", "25"),
        log("1709251190", "1709251210"),
        log("1709251190000", "1709251210000"),
        log("1709251190000000000", "1709251210000000000"),
        log("5000", "25000", heading="time_ms"),
        log("2024-02-29T23:59:50Z", "2024-03-01T01:00:10+01:00"),
        log("2024-02-29T23:59:50Z", "1709251210"),
        log("2024-02-29 23:59:50", "2024-03-01 00:00:10"),
        log("2024/02/29 23:59:50 UTC", "2024/3/1 0:00:10 UTC"),
        log("20240229235950", "20240301000010"),
        log("29.02.2024 23:59:50", "01.03.2024 00:00:10"),
        log("29/02/2024 23:59:50", "01/03/2024 00:00:10"),
        log("2/29/2024 11:59:50 PM", "3/1/2024 12:00:10 AM"),
        log("29 Feb 2024 23:59:50", "March 1, 2024 00:00:10"),
        log("9:59:50", "10:00:10"),
        "id,date,time,x,y\na,2024-02-29,23:59:50,0,0\na,2024-03-01,00:00:10,100,0\n",
    ],
    ids=lambda content: content.split("\n")[2],
)
def test_times_in_every_spelling_are_twenty_seconds_apart(load, content):
    network = load(content, step_seconds=5)
    assert network.period == 5
    assert_allclose(path(network, "a", 5)[:, 0], [0, 25, 50, 75, 100])


def test_unsorted_and_irregular_fixes_are_joined_by_straight_lines(load):
    network = load(
        "id,device_id,timestamp,lat,lon\n"
        "1,a,130,10.003,20\n2,b,110,10,20.001\n3,a,100,10,20\n4,a,104,10.0004,20\n"
        "5,b,115,,\n6,b,120,10,20.002\n7,b,120,10,20.002\n",
        step_seconds=10,
    )
    assert_allclose(path(network, "a", 4)[:, 0], [10, 10.001, 10.002, 10.003])
    assert_allclose(path(network, "b", 4), [ABSENT, (10, 20.001), (10, 20.002), ABSENT])
    assert network.notes[:2] == ("rows with no position skipped: 1", "repeated fixes skipped: 1")


def test_a_long_silence_is_an_absence(load):
    content = log("0", "10", "20", "1000", "1010")
    eastings = path(load(content, step_seconds=10), "a", 102)[:, 0]
    assert np.flatnonzero(~np.isnan(eastings)).tolist() == [0, 1, 2, 100, 101]
    by_default = load(content)
    assert_allclose(path(by_default, "a", 6)[:, 0], [0, 100, 200, 300, 400, 0])
    assert "5 steps of 10 s (97 more, with nothing in them, are skipped)" in by_default.description


@pytest.mark.parametrize(("reach", "seconds"), [(150, 1), (1000, 5), (100_000, 20)])
def test_the_default_step_shortens_a_trace_unless_devices_would_jump(load, reach, seconds):
    network = load(log(*map(str, range(3000))), range_m=(reach, reach))  # at 100 m/s
    assert (network.step_seconds, network.period) == (seconds, 3000 // seconds)


def test_crossing_the_date_line_takes_the_short_way(load):
    network = load("id,t,lat,lon\na,0,0,179.999\na,4,0,-179.997\n", step_seconds=2)
    assert_allclose(path(network, "a", 3)[:, 1], [179.999, -179.999, -179.997])


def test_agents_takes_the_first_devices_to_appear(load):
    assert load("id,t,x,y\nz,5,0,0\nb,0,0,0\na,0,0,0\nz,0,1,1\n", agents=2).ids == ("z", "b")


WRONG = [
    (log("01/02/2024 10:00", "02/02/2024 10:00"), "line 2: time could have the day or the month"),
    (log("1/2/24 10:00"), "line 2: time '1/2/24 10:00' has a two-digit year"),
    (log("2024-02-30 10:00"), "line 2: time '2024-02-30 10:00' is not a time"),
    (log("2024-02-01T10:00Z", "2024-02-01T10:01"), "line 3: time '2024-02-01T10:01' is a date"),
    (log("45356.5", "45356.500116"), "line 3: time '45356.500116' may be a spreadsheet's count"),
    (log("5", ""), "line 3: time is missing"),
    (log("5", "6", "5"), "line 4: 'a' is somewhere else at the same time on line 2"),
    ("time,lat,lon\n0,1,1\n", "line 1: no column for id"),
    ("id,time,lat,lon\na,0,NaN,NaN\n", "no row has a device and a position"),
    ("id,time,lat,lon\na,0,116.3,39.9\n", "line 2: latitude 116.3 is outside"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause for _, cause in WRONG])
def test_a_wrong_log_is_refused_with_its_line_and_cause(refusal, content, cause):
    assert cause in refusal(content)
