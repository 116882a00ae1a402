"""Users' games, algorithms and models: loaded from files or objects, carried, and never run
by a reader who did not ask."""

import json
import subprocess
import sys
from dataclasses import dataclass

import pytest

import crowdcache as api
from crowdcache.scenario import Scenario, prepare
from med_input import InputError, code
from tests.commands import crowdcache, crowdcache_json

GAME = """
from dataclasses import dataclass
from pathlib import Path

import crowdcache
from helper import price_at

print("importing")
with (Path.cwd() / "imports").open("a") as marker:
    marker.write("x")


@dataclass(frozen=True)
class Wear(crowdcache.Game):
    gamma: float = 0.05

    def cost(self, own, total, device):
        return device.wear * own**2 - price_at(total, self.gamma) * own

    def bounds(self, device):
        return 0.0, 10.0

    def price(self, total):
        return price_at(total, self.gamma)
"""
DEVICES = "id,Wear (per GB),colour\na,0.11,red\nb,0.23,blue\nc,0.37,red\n"


@pytest.fixture
def own_game(write):
    write("helper.py", "def price_at(total, gamma):\n    return 1 - gamma * total\n")
    return {"game": f"{write('wear.py', GAME)}:Wear", "devices": write("devices.csv", DEVICES)}


def test_a_folder_opens_whole_without_running_its_code(own_game, tmp_path):
    options = [f"--{name}={value}" for name, value in own_game.items()]
    done = crowdcache("run", *options, "--set=gamma=0.1", "--out=run", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["status"] == "converged" and result["game"] == "wear.py:Wear"
    assert result["price"] == pytest.approx(1 - 0.1 * result["total_supply"])
    assert "does not use the column 'colour'" in done.stderr
    for name in ("imports", "wear.py", "helper.py"):
        (tmp_path / name).unlink()

    last = crowdcache("history", "run", cwd=tmp_path).stdout.splitlines()[-1].split(",")
    assert float(last[3]) == pytest.approx(result["price"]) and float(last[4]) < 1e-4
    crowdcache("report", "run", cwd=tmp_path)
    (tmp_path / "run/summary.json").unlink()
    unchecked = crowdcache_json("summary", "run", cwd=tmp_path)
    assert unchecked["error"] is None and "--trust-code" in unchecked["notes"][-1]
    assert not (tmp_path / "imports").exists()

    trusted = crowdcache_json("summary", "run", "--trust-code", cwd=tmp_path)
    assert trusted["error"] < 1e-4 and (tmp_path / "imports").exists()


def test_classes_that_have_no_file_run_as_processes(tmp_path):
    script = """
import crowdcache
SLOPE = 0.05
class Commons(crowdcache.Game):
    def cost(self, own, total, device):
        return device.effort * own**2 - own * (1 - SLOPE * total)
    def bounds(self, device):
        return 0.0, 10.0
def stay(start, size, move, rng):
    while True:
        print("standing")
        yield start
devices = [{"effort": effort} for effort in (0.11, 0.23, 0.37)]
result = crowdcache.run(crowdcache.Scenario(game=Commons, devices=devices, mobility=stay, seed=1))
assert result.converged and result.error < 1e-4 and result.price is None, result
assert any(line.get("text") == "standing" for line in crowdcache.logs(result.folder))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b""), done.stderr.decode()


EFFORTS = [0.11, 0.23, 0.37]
SCENARIO = Scenario(seed=5)


class Peeking(api.Game):
    def cost(self, own, total, device):
        return EFFORTS[int(device.id)] * own**2 - own

    def bounds(self, device):
        return 0.0, 10.0


class Nosy(Peeking):
    def bounds(self, device):
        return 0.0, SCENARIO.move


@pytest.mark.parametrize(("game", "secret"), [(Peeking, "column effort"), (Nosy, "a Scenario")])
def test_no_secret_rides_along_with_a_class(game, secret):
    with pytest.raises(api.InputError, match=secret):
        prepare(Scenario(game=game, devices={"effort": EFFORTS}))


@dataclass(frozen=True)
class Slots(api.Game):
    base: tuple = (1.0, 2.0)
    slots: int = 2
    gamma: float = 0.5

    def cost(self, own, total, device):
        return sum(own**2 + own * (self.gamma * total - self.base))

    def bounds(self, device):
        return [0.0] * self.slots, [5.0] * self.slots


def test_terms_take_their_declared_types_and_keep_their_own_defaults():
    assert prepare(Scenario(game=Slots, agents=2)).game == Slots()
    given = Scenario(game=Slots(gamma=0.2), agents=2, set=["base=1,2,3", "slots=3"])
    assert prepare(given).game == Slots((1.0, 2.0, 3.0), 3, 0.2)
    assert prepare(Scenario(game=Slots, agents=2, gamma=0.001)).game.gamma == 0.001


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"set": "gama=1"}, "the terms of wear.py:Wear are gamma"),
        ({"set": "gamma=high"}, "set gamma must be a number"),
        ({"max_price": 2}, "max_price does not apply"),
        ({"devices": None}, "give devices"),
        ({"game": "missing.py:Wear"}, "there is no file missing.py"),
        ({"game": "json:JSONDecoder"}, "must be a subclass of crowdcache.Game"),
        ({"game": api.Game}, "has no bounds and cost"),
        ({"algorithm": "private", "pace": 0.1}, "pace cannot go with private"),
    ],
)
def test_what_cannot_run_is_refused(own_game, options, cause, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(api.InputError, match=cause):
        prepare(Scenario(**own_game | options))


def test_a_bad_cell_matters_only_in_a_column_that_is_used(own_game, write, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    write("devices.csv", "id,wear,age\na,0.1,3\nb,0.2,\nc,0.3,4\n")
    assert "'age'" in prepare(Scenario(**own_game)).notes[0]
    write("devices.csv", "id,wear,age\na,0.1,3\nb,n/a,5\nc,0.3,4\n")
    with pytest.raises(api.InputError, match=r"devices\.csv, line 3: wear"):
        prepare(Scenario(**own_game))


def test_a_file_that_does_not_compile_names_its_line(write):
    with pytest.raises(api.InputError, match=r"bad\.py, line 2: SyntaxError"):
        prepare(Scenario(game=f"{write('bad.py', 'x = 1' + chr(10) + 'def (')}:Game"))


@pytest.mark.parametrize("name", ["mobility", "orchestrator"])
def test_a_file_that_hides_one_of_our_packages_is_named(name, write, tmp_path):
    write(f"{name}.py", "")
    assert f"{name}.py hides" in crowdcache("run", cwd=tmp_path, expect=2).stderr


def test_a_scenario_file_finds_code_beside_itself(write):
    path = write("s.toml", 'game = "g.py:G"\ngraph = "ring"\nformat = 1\n[set]\na = 1\nb = 2\n')
    scenario = Scenario.from_file(path, set="b=3")
    assert (scenario.game, scenario.graph) == (f"{path.parent}/g.py:G", "ring")
    assert scenario.set == {"a": 1, "b": "3"}
    assert Scenario.from_file(write("t.toml", 'trace = "t"\nformat = "haggle"')).format == "haggle"


@pytest.mark.parametrize("reads_a_file", [False, True])
def test_a_run_names_the_folder_of_its_code_only_if_that_code_needs_it(write, reads_a_file):
    slope = 'float(Path(__file__).with_name("slope.txt").read_text())' if reads_a_file else "0.1"
    source = f"""
from pathlib import Path
import crowdcache

class Sloped(crowdcache.Game):
    fall = {slope}

    def cost(self, own, total, device):
        return device.wear * own**2 - (1 - self.fall * total) * own

    def bounds(self, device):
        return 0.0, 10.0
"""
    write("slope.txt", "0.1")
    game, devices = write("sloped.py", source), write("devices.csv", DEVICES)
    out = game.parent / "run"
    flags = "--game", f"{game}:Sloped", "--devices", devices, "--graph", "ring", "--out", out
    assert crowdcache_json("run", *flags)["status"] == "converged"
    assert (str(game.parent) in (out / "code/code.json").read_text()) == reads_a_file


def test_a_file_is_not_given_the_helper_of_another_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder, rate in (("first", 1), ("copy", 1), ("second", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "namesake.py").write_text(f"RATE = {rate}\n")
        (tmp_path / folder / "game.py").write_text("from namesake import RATE\n")
    assert code.load(f"{tmp_path}/first/game.py:RATE", "game") == 1
    assert code.load(f"{tmp_path}/copy/game.py:RATE", "game") == 1
    with pytest.raises(InputError, match=r"first/namesake\.py was imported in place of .*second"):
        code.load(f"{tmp_path}/second/game.py:RATE", "game")
