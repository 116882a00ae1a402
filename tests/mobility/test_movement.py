"""ns-2, BonnMotion and SUMO files. Expected positions are worked out from each format's rules."""

import gzip

import pytest
from numpy.testing import assert_allclose

from tests.mobility.replays import ABSENT, links, path

NS2 = """\
# $ns_ at 1.0 "$node_(6) setdest 999 999 999"
set god_ [God instance]
$ns_ at 6.0 "$node_(6) setdest 30 100 10"
$ns_ at 1.0 "$node_(6) setdest 300 400 10.0"
$ns_ at 2.0 "$god_ set-dist 6 9 1"
$ns_ at 2 "$node_(9) setdest 500 0 50"  ;# stopped on the way
$ns_ at 4 "$node_(9) setdest 0 0 0.0"
$ns_ at 8 "$node_(9) set Y_ 70"
$node_(6) set X_ 0.0
$node_(6) set Y_ 0.0
$node_(6) set Z_ 0.0
$node_(9) set X_ 100
$node_(9) set Y_ 0
"""


def test_ns2_heads_for_a_destination_until_the_next_command(load):
    network = load(NS2, step_seconds=2)
    assert (network.ids, network.period) == (("6", "9"), 7)
    # From 1 s at 10 m/s along (0.6, 0.8); at 6 s it is at (30, 40), and turns north for 60 m.
    turning = [(0, 0), (6, 8), (18, 24), (30, 40), (30, 60), (30, 80), (30, 100), (0, 0)]
    assert_allclose(path(network, "6", 8), turning)
    assert_allclose(path(network, "9", 5), [(100, 0), (100, 0), (200, 0), (200, 0), (200, 70)])


def test_a_trace_that_does_not_repeat_stays_at_its_end(load):
    network = load(NS2, step_seconds=2, repeat=False)
    assert network.period is None
    assert_allclose(path(network, "6", 20)[6:], [(30, 100)] * 14)


def test_nodes_that_never_move_make_a_still_network(load):
    network = load("$node_(0) set X_ 1\n$node_(0) set Y_ 2\n" + '$ns_ at 9 "$node_(0) set X_ 1"')
    assert network.still


BONNMOTION = "10 0 0 20 100 0 30 100 0 40 100 50\n25 5 5 35 15 25\n"
BONNMOTION_3D = "10 0 0 7 20 100 0 7 30 100 0 7 40 100 50 7\n25 5 5 1 35 15 25 1\n"


@pytest.mark.parametrize(
    "content",
    [BONNMOTION, gzip.compress(BONNMOTION.encode()), BONNMOTION_3D, "#3D\n" + BONNMOTION_3D],
    ids=["plain", "gzipped", "3D", "marked 3D"],
)
def test_bonnmotion_joins_waypoints_and_waits_at_both_ends(load, content):
    network = load(content, step_seconds=5)
    assert (network.ids, network.named, network.period) == (("0", "1"), False, 7)
    pausing = [(0, 0), (50, 0), (100, 0), (100, 0), (100, 0), (100, 25), (100, 50)]
    assert_allclose(path(network, "0", 7), pausing)
    assert_allclose(path(network, "1", 7), [(5, 5)] * 4 + [(10, 15), (15, 25), (15, 25)])


def test_bonnmotions_static_model_is_not_taken_for_contacts(load):
    network = load("0.0 10.5 20.0\n0.0 30.0 40.0\n")
    assert network.still
    assert links(network, 1) == [{"0-1"}]


def fcd(*timesteps: str, times=range(10), preamble: str = "") -> str:
    body = map('<timestep time="{}">{}</timestep>\n'.format, times, timesteps)
    return f"{preamble}<fcd-export>\n{''.join(body)}</fcd-export>"


def car(x, y, speed=0, tag="vehicle", name="car") -> str:
    return f'<{tag} id="{name}" x="{x}" y="{y}" speed="{speed}"/>'


@pytest.mark.parametrize("times", [range(60, 65), [f"00:01:0{second}" for second in range(5)]])
def test_sumo_vehicles_and_persons_come_and_go(load, times):
    walker = car(0, 50, tag="person", name="car")
    box = car(0, 0, tag="container", name="box")
    steps = car(0, 0), car(10, 0, 10) + walker + box, walker, "", car(400, 0) + walker
    network = load(fcd(*steps, times=times), step_seconds=1)
    assert (network.ids, network.geographic) == (("car", "person:car"), False)
    assert_allclose(path(network, "car", 5), [(0, 0), (10, 0), ABSENT, ABSENT, (400, 0)])
    assert links(network, 5) == [set(), {"car-person:car"}, set(), set(), set()]


GEO = '<!-- <fcd-output value="a.xml"/> <fcd-output.geo value="true"/> -->'


@pytest.mark.parametrize(
    ("steps", "preamble", "degrees"),
    [
        ((car(13.4, 52.5), car(13.4, 52.5001, 11)), "", True),
        ((car(13.4, 52.5), car(13.4, 52.5)), GEO, True),
        ((car(13.4, 52.5), car(13.4, 63.5, 11)), "", False),
        ((car(13.4, 52.5), car(13.4, 63.5, 11)), GEO, False),
    ],
    ids=["by speed", "by option", "metres", "option that SUMO ignored"],
)
def test_sumo_degrees_are_told_from_metres(load, steps, preamble, degrees):
    network = load(fcd(*steps, preamble=preamble))
    assert network.geographic == degrees
    assert_allclose(path(network, "car", 1), [(52.5, 13.4) if degrees else (13.4, 52.5)])


def test_sumo_in_a_declared_code_page(load):
    document = fcd(car(0, 0, name="Иван"), preamble='<?xml version="1.0" encoding="cp1251"?>')
    assert load(document.encode("cp1251")).ids == ("Иван",)


def test_tenths_of_a_second_fall_on_their_steps(load):
    steps = (car(x, 0, 10) for x in range(8))
    network = load(fcd(*steps, times=[f"0.{tenth}0" for tenth in range(8)]))
    assert (network.step_seconds, network.period) == (0.1, 8)
    assert_allclose(path(network, "car", 8)[:, 0], range(8))


START = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n"
WRONG = [
    (START + '$ns_ at 1 "$node_(0) setdest 5 5 -1"', "line 3: speed -1 is negative"),
    (START + '$ns_ at 1 "$node_(0) setdest 5 nan 1"', "line 3: y 'nan' is not a finite number"),
    (START + '$ns_ at 1 "$node_(0) setdest 5 5"', "line 3: setdest takes x, y and speed"),
    (START + "$node_($i) set X_ 5", "line 3: a movement command that is cut short, or needs Tcl"),
    (START + '$ns_ at 1 "$node_(1) setdest 5 5 1"', "line 3: node 1 is never given a starting X_"),
    (BONNMOTION + "0 1 1 9 2\n", "line 3: 5 values do not make waypoints of 3"),
    (BONNMOTION + "9 1 1 8 2 2\n", "line 3: time goes back from 9 to 8"),
    (fcd(car(0, 0))[:-5], "line 3: the XML is broken or cut short"),
    (fcd(car(0, 0) + car(1, 1)), "line 2: 'car' is twice in one timestep"),
    (fcd('<vehicle id="a" lane="1"/>'), "line 2: the vehicle has no 'x' attribute"),
    (fcd("", "", times=[5, 4]), "line 3: time goes back from 5 to 4"),
    (fcd("", ""), "no vehicle or person"),
    (fcd("<a>" * 40), "line 2: elements are nested past the limit of 32"),
    (fcd(car(0, 0), preamble='<!DOCTYPE a [<!ENTITY b "c">]>'), "entities are not expanded"),
    ("<routes/>", "line 1: XML with the root 'routes'"),
    ("1,2008-02-02 15:36:08,16.51,39.92\n", "or --columns id,time,latitude,longitude"),
    ("1 0 10.5 20.5\n2 0 11.5 20.5\n", "line 1: '1 0 10.5 20.5' starts no known trace"),
    ("lat,lon\n1,2\n", "give the file to --positions"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause for _, cause in WRONG])
def test_a_wrong_file_is_refused_with_its_line_and_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_a_step_too_short_for_the_trace(refusal):
    assert "raise --step-seconds" in refusal(NS2, step_seconds=1e-7)
