"""Devices files, and how their rows pair with positions."""

import csv
from itertools import islice

import numpy as np
import pytest

from crowdcache.scenario import (
    CAPACITIES,
    H_RANGE,
    Q_RANGE,
    Scenario,
    draw_costs,
    prepare,
    read_devices,
    write_devices,
)
from med_input import InputError

DEVICES = "id,q,h,capacity\nann,0.01,0.1,16\nbo,0.02,0.1,32\ncy,0.03,0.1,48\n"


def table(costs):
    return np.column_stack((costs.q, costs.h, costs.capacity)).tolist()


def starts(setup):
    return next(setup.network.frames()).positions[:, 0].tolist()


def test_drawn_costs_are_the_papers():
    costs = draw_costs(4000, seed=1)
    assert (costs.q.min(), costs.q.max()) == pytest.approx(Q_RANGE, abs=1e-3)
    assert (costs.h.min(), costs.h.max()) == pytest.approx(H_RANGE, abs=1e-3)
    assert set(costs.capacity) == set(CAPACITIES)
    assert table(draw_costs(5, seed=1)) == table(costs)[:5]


def test_any_id_and_every_digit_come_back(tmp_path):
    ids = ("Zoë", "../a/b", 'x, "y"; z', "=1+1", "'=1+1", "-1", "@me", "'quoted", "007", "#", "id")
    costs, path = draw_costs(len(ids), seed=2), tmp_path / "devices.csv"
    write_devices(path, ids, costs)
    read_ids, read_costs = read_devices(path)
    assert (read_ids, table(read_costs)) == (ids, table(costs))
    cells = [row[0] for row in csv.reader(path.read_text("utf-8").splitlines())]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,q,h,capacity\nZoë,0.025,0.1,16\n", "utf-8-sig"),
        ("Our phones\r\n\r\nID;Q;H;Capacity (GB)\r\nZoë;0,025;0,1;16\r\n;;;\r\n", "cp1252"),
        ("C\tnote\th\tq\tdevice\n16\told\t0.1\t2.5e-2\t Zoë \n", "utf-16"),
    ],
)
def test_a_file_as_people_save_it(write, text, encoding):
    ids, costs = read_devices(write("d.csv", text, encoding))
    assert (ids, table(costs)) == (("Zoë",), [[0.025, 0.1, 16]])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("ann,0.1,0.1,1", "duplicate id 'ann'"),
        ("di,-0.1,0.1,1", "q -0.1 is negative"),
        ("Total,0.06,0.3,96", "this row is a total"),
        ("di,0.1,,1", "h is missing"),
        ("di,0.1,0.1,NaN", "capacity 'NaN' is not a finite number"),
        ("di,0.1,0.1,1e300", "capacity 1e300 is over the limit"),
    ],
)
def test_a_bad_row_is_named(write, row, cause):
    with pytest.raises(InputError, match=rf"d\.csv, line 5: {cause}"):
        read_devices(write("d.csv", DEVICES + row))


def test_defaults():
    first, second = prepare(Scenario()), prepare(Scenario())
    assert first.ids == first.network.ids == tuple(map(str, range(32)))
    assert first.drawn
    assert first.seed != second.seed
    assert table(prepare(Scenario(seed=first.seed)).costs) == table(first.costs)


def test_files_with_ids_pair_by_id(write):
    positions = write("p.csv", "id,x,y\ncy,3,0\nextra,9,0\nann,1,0\nbo,2,0\n")
    setup = prepare(Scenario(devices=write("d.csv", DEVICES), positions=positions))
    assert (setup.ids, starts(setup)) == (("ann", "bo", "cy"), [1, 2, 3])
    assert not setup.drawn
    assert "only the 3" in setup.warnings[0]


@pytest.mark.parametrize(
    ("devices", "positions", "ids"),
    [
        (DEVICES, "x,y\n5,0\n6,0\n7,0\n", ("ann", "bo")),
        ("q,h,c\n0.01,0,1\n0.02,0,1\n0.03,0,1\n", "id,x,y\nu,5,0\nv,6,0\nw,7,0\n", ("u", "v")),
    ],
)
def test_otherwise_they_pair_by_row(write, devices, positions, ids):
    files = {"devices": write("d.csv", devices), "positions": write("p.csv", positions)}
    setup = prepare(Scenario(agents=2, **files))
    assert (setup.ids, starts(setup), setup.costs.q.tolist()) == (ids, [5, 6], [0.01, 0.02])
    assert setup.warnings == ()


@pytest.mark.parametrize(
    ("positions", "agents", "cause"),
    [
        ("id,x,y\nann,0,0\nbo,1,0\nzed,2,0\n", None, "lacks 'cy'"),
        ("x,y\n0,0\n1,0\n", None, "has only 2"),
        ("x,y\n0,0\n1,0\n", 4, "has 3 devices, but agents is 4"),
    ],
)
def test_files_that_do_not_pair(write, positions, agents, cause):
    files = {"devices": write("d.csv", DEVICES), "positions": write("p.csv", positions)}
    with pytest.raises(InputError, match=cause):
        prepare(Scenario(agents=agents, **files))


def test_saved_devices_repeat_the_network(write, tmp_path):
    positions = write("p.csv", "x,y\n0,0\n90,70\n30,10\n5000,5000\n")
    first = prepare(Scenario(agents=3, seed=4, positions=positions))
    write_devices(tmp_path / "d.csv", first.ids, first.costs)
    again = prepare(Scenario(seed=4, positions=positions, devices=tmp_path / "d.csv"))
    for one, other in islice(zip(first.network.frames(), again.network.frames(), strict=True), 20):
        assert np.array_equal(one.positions, other.positions)


def test_a_device_that_meets_nobody_is_named_or_left_out(write):
    files = {
        "devices": write("d.csv", DEVICES),
        "positions": write("p.csv", "x,y\n0,0\n900,0\n9,0"),
    }
    (warning,) = prepare(Scenario(move=0, **files)).warnings
    assert "'bo'; --largest-group" in warning
    kept = prepare(Scenario(move=0, largest_group=True, **files))
    assert (kept.ids, kept.costs.q.tolist(), starts(kept)) == (("ann", "cy"), [0.01, 0.03], [0, 9])
