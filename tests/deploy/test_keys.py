"""Who may start, and who is heard, on real sockets."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest

from crowdcache.runfolder import RunFolder
from med_agent.secret import Secret
from med_wire.capture import Tap
from med_wire.endpoint import Endpoint
from med_wire.journal import Discards
from med_wire.keys import new_keypair
from med_wire.messages import ORCHESTRATOR, Hello
from tests.commands import crowdcache
from tests.deploy.hosts import last_words
from tests.deploy.scenarios import assert_equilibrium, await_entry, deploy, logged


def with_key(folder, name, secret_key, **settings):
    """A copy of the deployment in which a device has another key, or none."""
    path = shutil.copytree(folder.path, folder.path.parent / "copy" / "run")
    file = path / folder.layout.secret(name)
    secret = replace(Secret.load(file), key=secret_key)
    file.unlink()
    secret.save(file)
    replace(folder.swarm, **settings).save(path / "swarm.json")
    return RunFolder.open(path)


def test_plain_links_beyond_loopback_are_refused(tmp_path, hosts):
    folder, _ = deploy(tmp_path, "ab", "--insecure")
    for process in (
        hosts.start("orchestrator", folder.path),
        hosts.agent(folder, "a", "--bind", "0.0.0.0"),
        hosts.agent(folder, "a", "--orchestrator", "0.0.0.1"),
        hosts.agent(folder, "a", "--advertise", "0.0.0.1"),
    ):
        assert "beyond loopback" in last_words(process, 2)
    assert not logged(folder, "start") + logged(folder, "start", "a")


@pytest.mark.parametrize("options", [(), ("--bind", "0.0.0.0", "--insecure")])
def test_plain_links_work_on_loopback_or_on_request(tmp_path, hosts, options):
    folder, _ = deploy(tmp_path, "ab", "--insecure")
    agents = [hosts.agent(folder, name, *options) for name in "ab"]
    for process in (hosts.orchestrator(folder), *agents):
        last_words(process)
    assert_equilibrium(folder, "ab")


def test_a_swarm_with_keys_never_falls_back(tmp_path, hosts):
    folder, _ = deploy(tmp_path, "ab")
    assert "does not apply" in last_words(hosts.agent(folder, "a", "--insecure"), 2)
    assert "does not apply" in last_words(hosts.orchestrator(folder, "--insecure"), 2)
    keyless = with_key(folder, "a", None)
    assert "has no key" in last_words(hosts.agent(keyless, "a"), 2)
    (keyless.path / folder.layout.secret(ORCHESTRATOR)).unlink()
    assert "No such file" in last_words(hosts.orchestrator(keyless), 2)


def test_a_key_from_another_deployment_is_named(tmp_path, hosts):
    folder, _ = deploy(tmp_path, "ab")
    mixed = with_key(folder, "a", new_keypair()[1])
    assert "does not list this key" in last_words(hosts.agent(mixed, "a"), 2)


def test_the_orchestrator_takes_no_devices_secret(tmp_path):
    folder, _ = deploy(tmp_path, "ab")
    key = ("--key", folder.path / folder.layout.secret("a"), "--bind", "127.0.0.1:0")
    assert (
        "not the orchestrator's" in crowdcache("orchestrator", folder.path, *key, expect=2).stderr
    )


@pytest.mark.parametrize("has_key", [True, False])
def test_a_stranger_is_refused(tmp_path, hosts, has_key):
    folder, _ = deploy(tmp_path, "ab")
    public, secret = new_keypair() if has_key else (None, None)
    keys = {**folder.swarm.keys, "a": public} if has_key else {}
    stranger = with_key(folder, "a", secret, keys=keys, patience=3)
    started = [hosts.orchestrator(folder), hosts.agent(folder, "b")]
    await_entry(folder, "listening")
    assert "no word from the orchestrator" in last_words(hosts.agent(stranger, "a"), 3)
    assert not logged(folder, "epoch")  # had it been heard, the swarm would have been complete
    if has_key:
        await_entry(folder, "discard", why="unknown key")
    for process in (hosts.agent(folder, "a"), *started):
        last_words(process)
    assert_equilibrium(folder, "ab")


def test_a_member_cannot_speak_under_anothers_id(tmp_path, hosts):
    folder, _ = deploy(tmp_path, "ab")
    started = [hosts.orchestrator(folder)]
    await_entry(folder, "listening")
    key = Secret.load(folder.path / folder.layout.secret("b")).key
    tap, discards = Tap(tmp_path, "b", 0), Discards(lambda *_, **__: None)
    with closing(Endpoint("b", folder.swarm, "tcp://127.0.0.1:*", key, tap, discards)) as member:
        member.route({ORCHESTRATOR: f"tcp://{hosts.address}"})
        member.send([([ORCHESTRATOR], Hello("a", 0, member.address, "boot"))])
        await_entry(folder, "discard", why="sent under another's id")
    for process in (*started, *[hosts.agent(folder, name) for name in "ab"]):
        last_words(process)
    assert_equilibrium(folder, "ab")
