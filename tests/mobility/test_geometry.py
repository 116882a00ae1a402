from itertools import combinations

import numpy as np
import pytest
from haversine import Unit, haversine

from med_input import InputError, limits
from mobility.geometry import links_within


@pytest.mark.parametrize(
    ("centre", "spread", "reach"),
    [
        ((33.42, -111.93), 0.004, 200),
        ((-16.8, 180), 0.004, 200),
        ((89.998, 0), (0.002, 180), 200),
        ((0, 0), (90, 180), 6e6),
    ],
    ids=["campus", "date line", "pole", "globe"],
)
def test_the_index_finds_what_measuring_every_pair_finds(centre, spread, reach):
    rng = np.random.default_rng(1)
    points = centre + rng.uniform(-1, 1, (120, 2)) * spread
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    ranges = rng.uniform(reach / 4, reach, len(points))
    expected = [
        [i, j]
        for i, j in combinations(range(len(points)), 2)
        if haversine(points[i], points[j], Unit.METERS) <= min(ranges[i], ranges[j])
    ]
    assert len(expected) > 100
    assert links_within(points, ranges, geographic=True).tolist() == expected


def test_a_link_needs_both_ranges_and_holds_at_the_limit():
    points = np.array([[0.0, 0], [30, 40], [0, 50.001], [np.nan, np.nan], [30, 0]])
    ranges = np.array([50.0, 50, 500, 500, 29])
    assert links_within(points, ranges, geographic=False).tolist() == [[0, 1], [1, 2]]


def test_a_grid_at_exactly_the_range_keeps_every_link():
    points = np.array([(x, y) for x in range(10) for y in range(10)]) * 150.0
    assert len(links_within(points, np.full(100, 150.0), geographic=False)) == 2 * 10 * 9


def test_a_tiny_range_over_a_vast_area():
    points = np.array([[-1e9, -1e9], [1e9, 1e9], [5, 5], [5, 5]])
    assert links_within(points, np.full(4, 1e-9), geographic=False).tolist() == [[2, 3]]


def test_a_crowd_too_dense_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "CANDIDATE_PAIRS", 100)
    with pytest.raises(InputError, match="shorter --range"):
        links_within(np.zeros((20, 2)), np.ones(20), geographic=False)
