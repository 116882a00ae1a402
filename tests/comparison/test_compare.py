"""`compare`, and histories as pandas takes them."""

import csv
import json
import subprocess
import sys

import pandas
import pytest

import crowdcache as api
from tests.commands import crowdcache


def test_algorithms_over_seeds(tmp_path):
    entries = "dcrowdcache-m,dcrowdcache-m+beta=0,private"
    options = ("--algorithms", entries, "--seeds=2", "--agents=6", "--audit", "--tol=1e-2")
    done = crowdcache("compare", *options, "--out", tmp_path / "c")
    assert max(map(len, done.stdout.replace(str(tmp_path), "").splitlines())) <= 80
    table = json.loads((tmp_path / "c/comparison.json").read_text())["table"]
    assert [row["algorithm"] for row in table] == entries.split(",")
    assert table[0]["audit"] == "leak" != table[2]["audit"]
    runs = pandas.read_csv(tmp_path / "c/runs.csv")
    plain = runs[runs.algorithm == "dcrowdcache-m+beta=0"]
    assert (table[1]["steps"], table[1]["steps_sd"]) == (plain.steps.mean(), plain.steps.std())
    alone = api.Scenario(agents=6, seed=2, tol=1e-2, algorithm="dcrowdcache", out=tmp_path / "one")
    assert api.simulate(alone).error == pytest.approx(plain.error.iloc[1])
    assert (tmp_path / "c/figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_script_compares_a_rule_of_its_own_with_no_guard_on_main(tmp_path):
    (tmp_path / "script.py").write_text("""
import crowdcache
from med_agent.rules import rule_class
print("once")
class Mine(rule_class("track")):
    pass
found = crowdcache.compare(crowdcache.Scenario(agents=4, steps=30), [Mine], jobs=1)
assert [(row["algorithm"], row["finished"]) for row in found.table] == [("Mine", 1)]
assert found.table[0]["tracking_error"] < 0.1 and "<img" in found._repr_html_()
""")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"once\n"), done.stderr.decode()


def test_finished_runs_are_pooled_only_if_alike(tmp_path):
    def run(name, **options):
        return api.simulate(api.Scenario(agents=4, out=tmp_path / name, **options))

    runs = [run("a", seed=1), run("=b", seed=2), run("c", gamma=0.01), run("d", max_iterations=3)]
    found = api.compare(runs, out=tmp_path / "found")
    pooled = [(row["algorithm"], row["runs"], row["converged"]) for row in found.table]
    assert pooled == [("dcrowdcache-m (gamma=0.001)", 3, 2), ("dcrowdcache-m (gamma=0.01)", 1, 1)]
    assert found.table[0]["steps_needed"] is None  # one of them never got there
    with (tmp_path / "found/curves.csv").open() as file:
        assert len(list(csv.DictReader(file))) == sum(len(result.history) for result in runs)
    with pytest.raises(api.InputError, match=r"^out .* is not empty"):
        api.compare(runs, out=tmp_path / "found")


def test_a_bad_entry_starts_nothing(tmp_path):
    failed = crowdcache("compare", "--algorithms=track,private+beta=0.5", cwd=tmp_path, expect=2)
    assert "beta does not apply" in failed.stderr and not list(tmp_path.iterdir())
