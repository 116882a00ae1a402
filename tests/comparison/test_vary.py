"""`compare --vary`: its columns, what it reuses, and what survives a failure."""

import json
import subprocess
import sys

import pandas
import pytest

import crowdcache as api
from tests.commands import COMMAND, crowdcache

SMALL = {"agents": 4, "algorithm": "track", "graph": "ring"}
GAME = """
import os, pathlib, crowdcache
from dataclasses import dataclass
from scaling import SCALE
TOP = float(pathlib.Path(__file__).with_name("top.txt").read_text())

@dataclass(frozen=True)
class Mine(crowdcache.Game):
    error: float = 0.0

    def cost(self, own, total, device):
        in_worker = os.getppid() == int(os.environ.get("SWEEPER", 0))
        if in_worker and self.error == 1:
            raise RuntimeError("no good")
        if in_worker and self.error == 2:
            os._exit(1)
        return SCALE * device.c * own**2 - own * (TOP - total)

    def bounds(self, device):
        return 0.0, 100.0
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A scenario whose game has a module and a data file beside it."""
    files = {"game.py": GAME, "scaling.py": "SCALE = 1\n", "top.txt": "10", "c.csv": "c\n1\n1\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield api.Scenario(game="game.py:Mine", devices="c.csv", algorithm="track", graph="line")
    sys.modules.pop("scaling", None)


def test_every_combination_gets_its_columns(tmp_path):
    varied = ("max-price=0.5,1", "agents=3,5", "placement=popular,greedy")
    options = [*(f"--vary={each}" for each in varied), "--deliver", "--items=99", "--graph=ring"]
    options += ["--algorithm=track", "--set=max_price=7", "--seeds=2", "--out=out"]
    done = crowdcache("compare", *options, cwd=tmp_path)
    assert max(map(len, done.stdout.splitlines())) <= 80
    runs, summary, curves = (
        pandas.read_csv(tmp_path / f"out/{name}.csv") for name in ("runs", "summary", "curves")
    )
    names = ["max_price", "agents", "placement"]
    assert len(runs) == 16 and len(summary) == len(curves.groupby(names)) == 8
    assert list(runs.groupby(names, sort=False).profit.mean()) == pytest.approx(summary.profit)
    alone = api.simulate(api.Scenario(**SMALL | {"agents": 5}, seed=2, out=tmp_path / "one"))
    found = api.deliver(alone, items=99, placement="greedy")
    assert list(runs.iloc[-1][[*names, "price", "profit"]]) == pytest.approx(
        [1, 5, "greedy", alone.price, found.profit]
    )


def test_an_interrupted_sweep_resumes_and_can_grow(tmp_path):
    def interrupt(done, total, share):
        if done == 2:
            raise KeyboardInterrupt

    scenario, heard = api.Scenario(**SMALL, out=tmp_path), []
    with pytest.raises(KeyboardInterrupt, match="resumes"):
        api.compare(scenario, vary={"gamma": [0.1, 0.2, 0.3]}, jobs=1, progress=interrupt)
    vary = {"gamma": [0.05, 0.1, 0.2, 0.3]}
    found = api.compare(scenario, vary=vary, jobs=1, progress=lambda *news: heard.append(news))
    assert heard[0] == (2, 4, 0.5)
    for row in found.runs:
        exact = api.solve(api.Scenario(**SMALL, seed=1, gamma=row["gamma"])).price
        assert row["price"] == api.result(row["run"]).price == pytest.approx(exact, rel=1e-3)
    line = found.figure("price").axes[0].lines[0]
    assert line.get_xydata().tolist() == [[row["gamma"], row["price"]] for row in found.runs]


def test_a_result_is_reused_only_if_nothing_has_changed(own, tmp_path):
    def again(**options):
        heard = []
        scenario = api.Scenario(**{**vars(own), **options})
        found = api.compare(
            scenario, vary="tol=1e-6", out="out", progress=lambda *news: heard.append(news)
        )
        return round(found.runs[0]["total_supply"], 3), bool(heard)

    assert (again(), again()) == ((4, True), (4, False))
    for name, text, total in (
        ("top.txt", "20", 8),
        ("scaling.py", "SCALE = 2.5\n", 5),
        ("c.csv", "c\n0.2\n0.2\n", 10),
        ("game.py", GAME.replace("100.0", "3.0"), 6),
    ):
        (tmp_path / name).write_text(text)
        assert again() == (total, True), name
    assert again(agents=1) == (3, True)


@pytest.mark.slow
def test_a_run_that_fails_or_kills_its_worker_loses_no_other(own, tmp_path):
    shell = ["sh", "-c", 'SWEEPER=$$ exec "$@"', "sh", *COMMAND, "compare", "--game=game.py:Mine"]
    options = ["--devices=c.csv", "--graph=line", "--vary=error=0,1,2,3", "--jobs=1", "--out=out"]
    done = subprocess.run([*shell, *options], capture_output=True, text=True, timeout=120)
    assert done.returncode == 3 and "2 of 4 runs failed" in done.stderr
    runs = json.loads((tmp_path / "out/comparison.json").read_text())["runs"]
    statuses = [(run["set.error"], run["status"]) for run in runs]
    assert statuses == [(0, "converged"), (1, "failed"), (2, "failed"), (3, "converged")]
    assert "no good" in runs[1]["failure"] and "worker died" in runs[2]["failure"]
    assert len(list((tmp_path / "out/.tasks").iterdir())) == 2


@pytest.mark.slow
def test_a_sweep_on_a_dask_cluster(own, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path.parent)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        monkeypatch.chdir(tmp_path)
        address = cluster.scheduler_address
        found = api.compare(own, vary={"agents": [1, 2]}, out="out", scheduler=address)
        assert cluster.scheduler.n_tasks == 2
        (tmp_path / "scaling.py").write_text("SCALE = 2.5\n")  # which its worker has imported
        edited = api.compare(own, vary={"agents": [2]}, out="out", scheduler=address)
    assert edited.runs[0]["total_supply"] == pytest.approx(2.5, rel=1e-3)
    assert [run["total_supply"] for run in found.runs] == pytest.approx([2.5, 4], rel=1e-3)
    assert all(api.result(run["run"]).converged for run in found.runs)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "gama=1,2"}, "^vary gama does not apply"),
        ({"vary": "gamma=0.1,-1"}, "^vary gamma must be between"),
        ({"vary": "agents=3,many"}, "agents must be a whole number"),
        ({"vary": "gamma=0.1,0.10"}, "the value 0.1 twice"),
        ({"vary": ["gamma=1", "gamma=2"]}, "names gamma twice"),
        ({"vary": "gamma"}, "must be NAME=VALUE"),
        ({"vary": "seed=1,2"}, "use seeds"),
        ({"vary": "zipf=0.6,1"}, "zipf needs deliver"),
        ({"vary": "beta=0,0.5", "algorithms": ["dcrowdcache-m+beta=0.1"]}, "gives it too"),
        ({"vary": "gamma=1", "measures": ["profit"]}, "profit needs deliver"),
        ({"vary": "zipf=1,-1", "deliver": True}, "zipf must be between"),
    ],
)
def test_a_bad_sweep_starts_nothing(options, words, tmp_path):
    with pytest.raises(api.InputError, match=words):
        api.compare(api.Scenario(**SMALL), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_changed_placement_or_table_of_requests_is_played_again(tmp_path):
    place, asked = tmp_path / "place.py", tmp_path / "asked.csv"
    options = {
        "deliver": {"placement": f"{place}:mine", "requests": asked},
        "out": tmp_path / "out",
    }
    for item, rows, hit_ratio in ((0, "xxxy", 0.75), (1, "xxxy", 0.25), (1, "xxyy", 0.5)):
        if not place.exists() or f"[[{item}]]" not in place.read_text():
            place.write_text(f"def mine(caches):\n    return [[{item}]] * len(caches.ids)\n")
        asked.write_text("step,device,item\n" + "".join(f"0,0,{name}\n" for name in rows))
        found = api.compare(api.Scenario(**SMALL), vary="gamma=0.001", **options)
        assert found.runs[0]["hit_ratio"] == hit_ratio
