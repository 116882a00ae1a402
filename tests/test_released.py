"""Every name, argument and flag that a release offered is still there."""

import inspect
import json
from importlib import import_module

import pytest

import crowdcache
from crowdcache.cli import cli
from tests.commands import REPOSITORY

RELEASED = json.loads((REPOSITORY / "tests/stored/interface-0.1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments_and_members(name):
    module, _, attribute = name.partition(":")
    thing, offered = getattr(import_module(module), attribute), RELEASED["names"][name]
    assert [
        member for member in offered.get("members", "").split() if not hasattr(thing, member)
    ] == []
    if arguments := offered.get("arguments", "").split():
        now = inspect.signature(thing).parameters
        assert set(arguments) <= set(now)
        in_order = [p.name for p in now.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert in_order[: len(arguments)] == arguments[: len(in_order)]
        added = [p for p in now.values() if p.name not in arguments]
        assert [p.name for p in added if p.default is p.empty] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    options = cli.get_command(None, command).params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert set(RELEASED["flags"][command].split()) <= flags


def test_a_result_keeps_its_keys_and_a_scenario_its_defaults(tmp_path):
    stored = json.loads((REPOSITORY / "tests/stored/format-1/summary.json").read_text())
    scenario = crowdcache.Scenario(agents=3, out=tmp_path / "run")
    assert set(stored) <= set(crowdcache.simulate(scenario).to_json())
    assert (scenario.max_price, scenario.gamma, scenario.algorithm) == (1, 0.001, "dcrowdcache-m")
    assert hash(scenario) == hash(crowdcache.Scenario(agents=3, out=tmp_path / "run"))
