"""Markets that change: events, churn and presence, and results that follow them."""

import random
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import crowdcache as api
from crowdcache.runfolder import public_settings
from crowdcache.scenario import Scenario, membership, prepare
from crowdcache.solver import equilibrium, relative_error
from med_wire.swarm import Swarm
from tests.commands import COMMAND, crowdcache, crowdcache_json, wait_for

HEADER = "step,event,device,name,value\n"
STORY = "90,set,,gamma,0.004\n20,crash,1,,\n60,set,2,h,0.5\n21,leave,3,,\n22,join,5,,\n"


def test_errors_are_against_the_market_of_each_step(write, tmp_path):
    events = write("events.csv", HEADER + STORY)
    scenario = Scenario(agents=6, seed=1, algorithm="track", events=events, steps=200)
    result = api.simulate(replace(scenario, out=tmp_path / "run"))
    assert (result.status, result.iterations, result.lost) == ("finished", 200, [])
    setup = prepare(scenario)
    changed = replace(setup.costs, h=np.where(np.arange(6) == 2, 0.5, setup.costs.h))
    markets = {
        19: ([0, 1, 2, 3, 4], setup.costs, setup.game),
        59: ([0, 2, 4, 5], setup.costs, setup.game),
        60: ([0, 2, 4, 5], changed, setup.game),
        90: ([0, 2, 4, 5], changed, replace(setup.game, gamma=0.004)),
    }
    for step, (rows, costs, game) in markets.items():
        offers = {r["device"]: r["supply"] for r in result.history_by_device if r["step"] == step}
        assert list(offers) == list(map(str, rows))
        error = relative_error(
            np.array([*offers.values()]), equilibrium(costs.of(rows), game).supply
        )
        assert result.history[step]["error"] == pytest.approx(error)
        assert result.history[step]["price"] == pytest.approx(game.price(sum(offers.values())))
    late = [row["error"] for row in result.history[99:]]
    assert result.tracking == pytest.approx(
        {"mean": np.mean(late), "worst": max(late), "from_step": 99}
    )
    assert result.history[-1]["bytes"] == result.bytes


def test_an_events_file_as_a_spreadsheet_saves_it(write):
    text = "My events\r\nStep;Event;Device;Name;Value\r\n5;SET;2;H;0,25\r\n7;Crash;1;;\r\n"
    setup = prepare(Scenario(agents=3, events=write("e.csv", text, "utf-16")))
    assert [(c.step, c.device, c.values) for c in setup.changes] == [(5, "2", {"h": 0.25})]
    assert public_settings(setup).kill == (("1", 7),)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1.5,crash,1,,", "whole number"),
        ("9,crush,1,,", "did you mean crash"),
        ("9,crash,9,,", "'9' is not a device"),
        ("9,leave,,,", "needs a device"),
        ("9,join,1,h,2", "takes no name"),
        ("9,leave,0,,", "with no join between"),
        ("9,set,1,h,", "needs a name and a value"),
        ("9,set,1,h,-1", "h is negative"),
        ("9,set,1,h,dear", "h must be a number"),
        ("9,set,1,gamma,1", "public term"),
        ("9,set,,gama,1", "did you mean gamma"),
        ("9,set,,gamma,0", "gamma must be between"),
    ],
)
def test_a_bad_event_is_refused_by_line(write, row, cause):
    with pytest.raises(api.InputError, match=f"e.csv, line 3: .*{cause}"):
        prepare(Scenario(agents=3, events=write("e.csv", f"{HEADER}5,crash,0,,\n{row}\n")))


@pytest.mark.parametrize("length", [{"steps": 2000}, {"forever": True}])
def test_churn_keeps_every_place_taken_and_stays_as_long_as_asked(length):
    setup = prepare(Scenario(agents=20, seed=1, churn=50, kill="0@10", join="0@30", **length))
    swarm = public_settings(setup)
    for step in range(0, 2000, 7):
        members = set(swarm.present(step)) - set(swarm.plan.at("kill", step))
        seats = sorted(int(swarm.seat(name)) for name in members)
        assert seats == list(range(10 <= step < 30, 20))
    crashes = sum(len(swarm.plan.at("kill", step)) for step in range(2000))
    assert crashes == pytest.approx(19 * 2000 / 50, rel=0.1)
    assert len(set(setup.costs.q)) == len(setup.ids) > 100


@pytest.mark.parametrize("seed", range(40))
def test_presence_follows_the_stays_and_never_empties_the_swarm(seed):
    chance, steps = random.Random(seed), 12
    cuts = {name: sorted(chance.sample(range(steps + 1), chance.choice([2, 4]))) for name in "abc"}
    stays = {name: list(zip(at[::2], at[1::2], strict=True)) for name, at in cuts.items()}
    plan = membership.presence(stays, (), steps, repeat=True)
    moments = {kind: plan.moments(kind) for kind in ("leave", "join")}
    swarm = Swarm(tuple(stays), cycle=plan.cycle, **moments)
    for step in range(3 * steps):
        members = set(swarm.present(step)) - set(swarm.plan.at("leave", step))
        there = {
            n for n in stays if any(first <= step % steps < after for first, after in stays[n])
        }
        assert members == there if there else len(members) == 1


def test_set_changes_a_swarm_that_is_running(tmp_path):
    options = ["--agents=4", "--seed=1", "--algorithm=track", "--forever"]
    run = tmp_path / "run"
    with subprocess.Popen(
        [*COMMAND, "run", *options, f"--out={run}"], stdout=subprocess.PIPE
    ) as swarm:
        try:
            wait_for(lambda: (run / "swarm.json").exists() and api.result(run).iterations, "a step")
            assert crowdcache_json("summary", run)["status"] == "running"
            with pytest.raises(api.InputError, match="capacity is negative"):
                api.change(run, {"capacity": -1}, "2")
            assert "From step" in crowdcache("set", run, "gamma=0.02").stdout
            step = api.change(run, {"capacity": 0.123456}, agent="2")
            wait_for(lambda: (r := api.result(run)).iterations > step and r.error < 1e-6, "the new")
        finally:
            swarm.send_signal(signal.SIGINT)
            swarm.communicate(timeout=60)
    result = api.result(run)
    assert result.supply["2"] == 0.123456
    assert result.price == pytest.approx(1 - 0.02 * result.total_supply)
    holders = {path for path in run.rglob("*.json*") if b"0.123456" in path.read_bytes()}
    assert {path.parent.name for path in holders} == {"2", "run"}  # its own files, and its offer
    with pytest.raises(api.InputError, match="is not running"):
        api.change(run, {"gamma": 0.1})
