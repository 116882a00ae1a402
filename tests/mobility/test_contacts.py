"""Traces that give the links themselves: the ONE, `t i j` lists and the paper's dataset."""

import json
from itertools import combinations

import pytest

from med_input import InputError
from mobility import build_network
from tests.mobility.replays import links, positions

ONE = """\
# a comment
100.0 CONN p1 p2 up
101.0 C M1 p1 p9 5000
112.0 CONN p2 p3 UP
112.5 CONN p3 p2 down
120.0 CONN p2 p1 down
125.0 CONN p3 p1 down
130.0 CONN p1 p3 up wifi
131.0 CONN p1 p3 up bluetooth
132.0 CONN p1 p3 down bluetooth
150.0 CONN p1 p2 up
"""


def test_a_link_of_the_one_is_in_every_step_in_which_it_is_up(load):
    network = load(ONE, step_seconds=10)
    assert (network.ids, network.period, network.ranges) == (("p1", "p2", "p3"), 6, None)
    assert links(network, 7) == [
        {"p1-p2"},
        {"p1-p2", "p2-p3"},
        set(),
        {"p1-p3"},
        {"p1-p3"},
        {"p1-p2", "p1-p3"},
        {"p1-p2"},
    ]


@pytest.mark.parametrize(
    "content",
    [
        "1000 7 9\n1000 9 12\n1020 9 7\n1100 12 7\n",
        "1000\t7\t9\tMP\tPC*1\n1000\t9\t12\tPC*1\tMP\n1020\t9\t7\tPC*1\tMP\n1100\t12\t7\tMP\tMP\n",
        "Contacts of Monday morning\n\n1000;7;9\n1100;12;7\n1020;9;7\n1000;9;12\n",
        "% a comment\n# t i j\n1000 7 9\n1000 9 12\n1020 9 7\n1100 12 7\n",
        "1\u202f000\t7\t9\n1\u202f000\t9\t12\n1\u202f020\t9\t7\n1\u202f100\t12\t7\n",
        "Source,Target,Timestamp\n7,9,1000\n9,12,1000\n9,7,1020\n12,7,1100\n",
    ],
    ids=["plain", "with classes", "titled and unsorted", "commented", "spaced thousands", "headed"],
)
def test_a_row_of_a_contact_list_lasts_one_slot(load, content):
    both, one, last = {"7-9", "12-9"}, {"7-9"}, {"12-7"}
    assert links(load(content, step_seconds=20), 7) == [both, one, set(), set(), set(), last, both]
    assert links(load(content, step_seconds=10), 5) == [both, both, one, one, set()]
    assert links(load(content, step_seconds=60), 3) == [both, last, both]
    assert links(load(content), 4) == [both, one, last, both]


def test_the_default_step_pools_a_long_list(load):
    network = load("".join(f"{20 * slot} a {'bc'[slot % 2]}\n" for slot in range(900)) + "9e5 b c")
    assert (network.step_seconds, network.period) == (400, 46)


def test_agents_keeps_the_contacts_among_the_first_devices(load):
    network = load("0 a b\n20 b c\n40 a b\n", agents=2, step_seconds=20)
    assert links(network, 3) == [{"a-b"}, set(), {"a-b"}]


BACKWARDS = "".join(f"{j} {i} {1000 + 20 * i}\n" for i, j in combinations(range(8), 2))
WRONG = [
    (ONE + "160 CONN p1 p2 sideways", "line 12: 'sideways' is neither 'up' nor 'down'"),
    (ONE + "160 CONN p1 p2", "line 12: expected 'time CONN host host up'"),
    (ONE + "soon CONN p1 p2 up", "line 12: time 'soon' is not a finite number"),
    ("5 C M1 p1 p2 100\n", "no 'CONN … up' event"),
    ("20 a b\n40 a a\n", "line 2: 'a' is in contact with itself"),
    ("20 a b\n40 a\n", "line 2: 2 cells in a table of 3 columns"),
    ("#REF!\t1\t2\n20\t1\t3\n", "line 1: '#REF!\\t1\\t2' starts no known trace"),
    ("who whom when\n1 2 20\n", "line 1: 'who whom when' starts no known trace"),
    (BACKWARDS, "or --columns id,other,time"),
    ('{"name": "value"}', "JSON, but not the paper's list"),
    ('[{"users": \n', "line 2: the JSON is broken or cut short"),
    ('[{"users": ' + "[" * 100_000, "nested too deeply"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause for _, cause in WRONG])
def test_a_wrong_file_is_refused_with_its_line_and_cause(refusal, content, cause):
    assert cause in refusal(content)


# The users stand together, so only a reader that uses the given graph finds so few links.
USERS = [[33.42, -111.93, 190], [33.4201, -111.93, 190], [33.4202, -111.93, 190]]
FIRST_TWO = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
LAST_TWO = [[1, 0, 0], [0, 1, 1], [0, 1, 1]]
GRAPHS = [FIRST_TWO, *[LAST_TWO] * 8, FIRST_TWO]  # folder 10 must not sort before folder 2


def as_json(graphs) -> str:
    users = {"columns": ["Latitude", "Longitude", "Range"], "index": [0, 1, 2], "data": USERS}
    return json.dumps([{"users": json.dumps(users), "com_graph": graph} for graph in graphs])


@pytest.fixture
def output(write):
    for number, graph in enumerate(GRAPHS, 1):
        users = "".join(f"{lat},{lon},{reach}\n" for lat, lon, reach in USERS)
        write("Latitude,Longitude,Range\n" + users, f"output/{number}/users.csv")
        rows = (",".join(f"{entry:.18e}" for entry in row) for row in graph)
        write("\n".join(rows), f"output/{number}/com_graph.csv")
    return write(as_json(GRAPHS), "output/output.json").parent


@pytest.mark.parametrize("given", [".", "..", "output.json"])
def test_the_papers_dataset_gives_its_own_graph(output, given):
    network = build_network(agents=None, seed=1, trace=output / given)
    assert (network.ids, network.named, network.period) == (("0", "1", "2"), False, 10)
    assert links(network, 11) == [{"0-1"}, *[{"1-2"}] * 8, {"0-1"}, {"0-1"}]
    assert positions(network.subset([2]), 1).tolist() == [[[33.4202, -111.93]]]


@pytest.mark.parametrize("given", ["2", "2/com_graph.csv"])
def test_one_folder_of_the_dataset_stands_still(output, given):
    network = build_network(agents=None, seed=1, trace=output / given)
    assert network.still
    assert links(network, 2) == [{"1-2"}] * 2


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("1,1,0\n0,1,0\n0,0,1", "line 1: the link between users 0 and 1 goes only one way"),
        ("1,0,0\n\n0,1,2\n0,2,1", "line 3: entry 3 is 2, not 0 or 1"),
        ("1,0,0\n0,1\n0,0,1", "line 2: 2 entries, but users.csv has 3 users"),
        ("1,0,0\n0,1,0", "2 rows, but users.csv has 3 users"),
    ],
)
def test_a_wrong_matrix_is_refused(output, matrix, cause):
    (output / "3" / "com_graph.csv").write_text(matrix)
    with pytest.raises(InputError, match=f"3/com_graph.csv.*{cause}"):
        build_network(agents=None, seed=1, trace=output)


def test_a_missing_folder_is_refused(output):
    (output / "4").rename(output / "old")
    with pytest.raises(InputError, match="folder 4 is missing"):
        build_network(agents=None, seed=1, trace=output)


def test_a_wrong_snapshot_is_named(refusal):
    assert "snapshot 2 has 3 users, but" in refusal(as_json([FIRST_TWO, [[1]]]))
