"""A scenario checks itself, from Python and from a TOML file."""

import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from crowdcache.scenario import Scenario, prepare
from med_input import InputError
from med_wire.swarm import Swarm


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("agents", 0),
        ("agents", 2.5),
        ("agents", True),
        ("agents", 10**9),
        ("seed", -1),
        ("devices", ""),
        ("range", "200:150"),
        ("range", "1:2:3"),
        ("range", 0),
        ("range", (1, float("inf"))),
        ("move", -1),
        ("step_seconds", 0),
        ("repeat", "no"),
        ("max_price", 0),
        ("gamma", float("nan")),
        ("gamma", 10**400),
        ("algorithm", "newton"),
        ("alpha", float("inf")),
        ("beta", 1),
        ("tol", 1e-13),
        ("max_iterations", 0),
        ("transport", "udp"),
        ("kill", ["a"]),
        ("kill", ["@3"]),
        ("join", ["a@-1"]),
        ("drop", 1),
        ("deadline", 0),
        ("log_every", 0),
    ],
)
def test_a_bad_value_names_its_option(option, value):
    with pytest.raises(InputError, match=f"^{option} must be .*, not ") as caught:
        Scenario(**{option: value})
    assert caught.value.with_flags.startswith(f"--{option.replace('_', '-')} must be ")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "dcrowdcache", "beta": 0.5}, "^beta does not apply"),
        ({"algorithm": "private", "alpha": 1}, "^alpha does not apply"),
        ({"positions": "a", "trace": "b"}, "^trace cannot go with positions"),
        ({"kill": ["0@1", "0@5"]}, "^kill 0@5 follows 0@1 with no join"),
        ({"join": ["0@1", "0@5"]}, "^join 0@5 follows 0@1 with no kill"),
        ({"kill": ["0@1"], "join": ["0@1"]}, "falls on the step of its join"),
        ({"kill": ["0@10"], "max_iterations": 10}, "would never happen"),
        ({"kill": ["7@1"]}, "^kill names '7', which is not a device"),
        ({"kill": ["0@1", "1@4"]}, "^kill leaves no device present at step 4"),
        ({"join": ["0@1", "1@4"]}, "^join leaves no device present at step 0"),
    ],
)
def test_options_that_cannot_go_together(options, cause):
    with pytest.raises(InputError, match=cause):
        prepare(Scenario(agents=2, **options))


def test_values_take_one_stored_form():
    scenario = Scenario(range=175, devices="d.csv", kill="a@b.org@3", max_iterations=1e3)
    assert scenario.range == (175.0, 175.0)
    assert scenario.devices == Path("d.csv")
    assert scenario.kill == (("a@b.org", 3),)
    assert scenario.max_iterations == 1000
    assert replace(scenario) == scenario


def test_a_restart_and_a_late_start():
    scenario = Scenario(kill=["a@1", "c@2"], join=["a@4", "b@3", "c@3"])
    swarm = Swarm(("a", "b", "c"), kill=scenario.kill, join=scenario.join)
    assert [swarm.absent(step) for step in range(1, 5)] == [{"b"}, {"a", "b"}, {"a"}, set()]


def test_no_repr_gives_the_seed_away():
    assert "987654321" not in repr(prepare(Scenario(seed=987654321)))


def test_an_error_survives_the_trip_from_a_worker():
    with pytest.raises(InputError) as caught:
        Scenario(agents=0)
    assert str(pickle.loads(pickle.dumps(caught.value))) == "agents must be at least 1, not 0"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(write, encoding):
    lines = ["format = 1", "Max-Price = 2", "devices = 'café.csv'", "range = [1, 2]", "agents = 3"]
    path = write("s.toml", "\r\n".join(lines), encoding)
    expected = Scenario(max_price=2, devices=path.parent / "café.csv", range=(1, 2), agents=9)
    assert Scenario.from_file(path, agents=9) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gama = 1", "unknown key 'gama'; did you mean gamma?"),
        ("gamma = -1", "gamma must be between"),
        ("gamma = nan", "gamma must be a finite number"),
        ("gamma = 0,5", "write a decimal point"),
        ("Seed = 2", "seed is already set"),
        ("seed = 2", "already set"),
        ("format = 2", "reads only format = 1"),
        ("[scenario]", "options go at the top level"),
        ("algorithm = private", "quotation marks"),
        ("secure = True", "lower case"),
        ('devices = "data\\new.csv"', "backslash"),
        ('devices = "C:\\Users\\d.csv"', "single quotes"),
        ('kill = ["a@1", "b"]', "kill must be ID@STEP with a step of 0 or more, not 'b'"),
        ("a" + ".a" * 5000 + " = 1", "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_file_line_and_cause(write, line, cause):
    path = write("s.toml", f"seed = 1\n\n{line}\n# the end\n")
    with pytest.raises(InputError) as caught:
        Scenario.from_file(path)
    assert str(caught.value).startswith(f"{path}, line 3: ")
    assert cause in str(caught.value)


def test_deep_nesting_is_refused(write):
    with pytest.raises(InputError, match="nested too deeply"):
        Scenario.from_file(write("s.toml", "kill = " + "[" * 5000 + "]" * 5000))


def test_a_bad_override_is_not_blamed_on_the_file(write):
    with pytest.raises(InputError, match=r"^gamma"):
        Scenario.from_file(write("s.toml", "gamma = 1"), gamma=-1)
