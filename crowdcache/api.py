"""The commands' jobs as functions. Bad input raises `InputError`, and starts nothing."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from crowdcache.launch.launcher import launch
from crowdcache.progress import Progress, Watcher, ignore
from crowdcache.provider import Solution, solve
from crowdcache.runfolder import (
    Entry,
    Interrupted,
    Result,
    RunFolder,
    follow_logs,
    load_result,
    read_logs,
)
from crowdcache.scenario import Scenario, Setup, prepare
from med_input import InputError
from mobility import Network

__all__ = [
    "InputError",
    "Interrupted",
    "Progress",
    "Result",
    "Scenario",
    "Solution",
    "logs",
    "result",
    "run",
    "simulate",
    "solve",
    "topology",
]


def run(scenario: Scenario, watch: Watcher = ignore) -> Result:
    """Run a swarm of real processes, and return when the last has ended.

    `watch` is called with each warning and each `Progress`. Ctrl-C raises `Interrupted`.
    """
    return launch(_prepare(scenario, watch), watch)


def simulate(scenario: Scenario, watch: Watcher = ignore) -> Result:
    """Like `run`, in this process."""
    from crowdcache import simulator  # brings scipy, which `run` should not wait for

    if scenario.secure:
        watch("--secure has no effect on a simulation, whose capture counts as plain links")
    return simulator.simulate(_prepare(scenario, watch), watch)


def topology(scenario: Scenario) -> Network:
    """The scenario's devices and links; `frames()` yields them step by step."""
    return prepare(scenario).network


def logs(folder: Path | str, agents: Sequence[str] = (), follow: bool = False) -> Iterator[Entry]:
    """A run's log lines in time order: those of `agents`, or by default everyone's."""
    return (follow_logs if follow else read_logs)(RunFolder.open(folder), agents)


def result(folder: Path | str) -> Result:
    """The result of an earlier run."""
    return load_result(RunFolder.open(folder))


def _prepare(scenario: Scenario, watch: Watcher) -> Setup:
    setup = prepare(scenario)
    for warning in setup.warnings:
        watch(warning)
    stable = 1 / (setup.costs.q.max() + scenario.gamma)
    if scenario.alpha and scenario.alpha > stable:
        watch(f"--alpha {scenario.alpha:g} may diverge: a lone device needs under {stable:.3g}")
    return setup
