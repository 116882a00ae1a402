"""What `crowdcache deploy` writes. None of this needs Docker."""

import re
import tomllib

import pytest
import yaml

from crowdcache.deploy import paths
from crowdcache.deploy.addresses import of_orchestrator
from med_agent.secret import Secret
from med_wire.keys import public_key
from tests.commands import REPOSITORY, crowdcache, crowdcache_json
from tests.deploy.scenarios import AWKWARD_IDS, deploy


def services(folder, name="docker-compose.yml"):
    return yaml.safe_load((folder.path / name).read_text())["services"]


def test_each_device_has_its_own_key_and_only_private_holds_secrets(tmp_path):
    folder, _ = deploy(tmp_path, AWKWARD_IDS)
    secrets = [Secret.load(folder.path / paths.secret(name)) for name in AWKWARD_IDS]
    assert [secret.id for secret in secrets] == AWKWARD_IDS
    assert all(public_key(secret.key) == folder.swarm.keys[secret.id] for secret in secrets)
    assert len(set(folder.swarm.keys.values())) == len(AWKWARD_IDS) + 1
    for path in folder.path.rglob("*"):
        if path.is_relative_to(folder.private):
            assert path.stat().st_mode & 0o077 == 0, path
        elif path.is_file():
            assert not any(secret.key.encode() in path.read_bytes() for secret in secrets), path


@pytest.mark.parametrize("ids", [AWKWARD_IDS, ["A", "a", "é", "è", "x" * 60, "x" * 61], "012"])
def test_service_names_are_distinct_host_names(tmp_path, ids):
    folder, names = deploy(tmp_path, ids)
    assert list(names) == list(ids)
    assert len(set(names.values())) == len(ids)
    assert all(re.fullmatch("agent(-[a-z0-9]+)+", name) for name in names.values())
    assert max(map(len, names.values())) <= 40
    for file in ("docker-compose.yml", "stack.yml"):
        assert list(services(folder, file)) == ["orchestrator", *names.values()]


def test_a_large_swarm_gets_a_service_for_each_device(tmp_path):
    written = crowdcache_json("deploy", "--agents", 512, "--out", tmp_path)
    assert written["services"] == {str(row): f"agent-{row}" for row in range(512)}
    assert len(list(tmp_path.glob("private/secrets/*"))) == 512


def test_plain_links_are_asked_for_by_every_service(tmp_path):
    folder, _ = deploy(tmp_path, "ab", "--insecure")
    assert not folder.swarm.keys
    assert all("--insecure" in service["command"] for service in services(folder).values())


def test_only_a_device_that_rejoins_is_restarted(tmp_path):
    faults = ("--kill", "a@5", "--kill", "b@5", "--join", "b@9", "--join", "c@7")
    folder, _ = deploy(tmp_path, "abcd", *faults)
    restarts = {name: s["restart"] for name, s in services(folder).items() if "restart" in s}
    assert restarts == {"agent-b": "on-failure:1"}


@pytest.mark.parametrize("name", ["run.json", "docker-compose.yml", "stack.yml"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "already holds" in crowdcache("deploy", "--out", tmp_path, expect=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "options", [("--insecure", "--secure"), ("--patience", "0"), ("--patience", "nan")]
)
def test_bad_options_write_nothing(tmp_path, options):
    assert options[0] in crowdcache("deploy", "--out", tmp_path, *options, expect=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("hub", "tcp://hub:7420"),
        ("hub:9", "tcp://hub:9"),
        ("tcp://127.0.0.1:9", "tcp://127.0.0.1:9"),
        ("[::1]", "tcp://[::1]:7420"),
        ("[::1]:9", "tcp://[::1]:9"),
    ],
)
def test_addresses_may_be_short(typed, meant):
    assert of_orchestrator(typed) == meant


def test_the_image_installs_the_projects_own_dependencies():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    lines = (REPOSITORY / "crowdcache/deploy/requirements.txt").read_text().splitlines()
    assert {line for line in lines if not line.startswith("#")} < set(project["dependencies"])
