"""A market on hosts that each hold only their own files: steered over the network, stopped, and
started again."""

import json
import shutil
import signal
from contextlib import closing
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from crowdcache import Agent, result
from crowdcache.runfolder import RunFolder
from med_agent.neighbours import orchestrated
from med_wire import layout
from med_wire.keys import new_keypair
from med_wire.messages import ORCHESTRATOR, PROVIDER, Stop
from tests.commands import crowdcache, crowdcache_json, wait_for
from tests.deploy.hosts import free_port, last_words
from tests.deploy.scenarios import await_entry, deploy, logged

LIVE = ("--forever", "--algorithm", "track", "--pace", 0.03, "--deadline", 2)


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    with closing(connection):
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def samples(text):
    families = text_string_to_metric_families(text)
    return {sample.name: sample.value for family in families for sample in family.samples}


class Market:
    def __init__(self, tmp_path, hosts, ids, *options):
        self.operator, _ = deploy(tmp_path, ids, *options)
        self._ports = {}
        (self.operator.path / "docker-compose.yml").unlink()
        self._homes, self._hosts, self.processes = tmp_path / "hosts", hosts, {}

    def home(self, party):
        """It gets the files that the manual lists, once."""
        folder = RunFolder.open(self.operator.path)
        home = self._homes / (party.strip() or "hub")
        if not home.exists():
            is_hub = party == ORCHESTRATOR
            own = [layout.NETWORK] if is_hub else []
            if folder.swarm.live:
                own.append(layout.ADMISSIONS if is_hub else folder.layout.changes(party))
            for file in (layout.SWARM, folder.layout.secret(party), *own):
                (home / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(folder.path / file, home / file)
        return home

    def start(self, *parties):
        for party in parties:
            home, address = self.home(party), self._hosts.address
            if party == ORCHESTRATOR:
                words = "orchestrator", home, "--bind", address
            elif party == PROVIDER:
                words = "provider", home, "--orchestrator", address
            else:
                secret = home / self.operator.layout.secret(party)
                words = "agent", home, "--secret", secret, "--orchestrator", address
            self._ports[party] = free_port()
            metrics = "--metrics", f"127.0.0.1:{self._ports[party]}"
            self.processes[party] = self._hosts.start(*words, *metrics)

    def get(self, party, path):
        return get(self._ports[party], path)

    def terminate(self, *parties):
        for party in parties:
            self.processes[party].send_signal(signal.SIGTERM)
            last_words(self.processes[party], 130)

    def order(self, verb, *words, **options):
        hub = "--orchestrator", self._hosts.address
        return crowdcache(verb, self.operator.path, *words, *hub, **options)

    def await_members(self, ids):
        def all_there():
            status = json.loads(self.order("status", "--json").stdout)
            return status["members"] == list(ids) and status["settled"] == len(ids) and status

        return wait_for(all_there, f"{ids} to settle")

    def log(self, party, event, **fields):
        return logged(RunFolder.open(self.home(party)), event, party, **fields)

    def gathered(self):
        for home in self._homes.iterdir():
            for logs in {"agents", "orchestrator", "provider"} & {p.name for p in home.iterdir()}:
                shutil.copytree(home / logs, self.operator.path / logs, dirs_exist_ok=True)
        return self.operator.path


@pytest.mark.slow
def test_the_operator_steers_from_afar_and_a_restart_loses_nothing(tmp_path, hosts):
    market = Market(tmp_path, hosts, "abc", *LIVE)
    everyone = [ORCHESTRATOR, PROVIDER, *"abc"]
    market.start(*everyone)
    market.await_members("abc")
    assert "--orchestrator" in crowdcache("set", market.operator.path, "gamma=1", expect=2).stderr

    assert "From step" in market.order("set", "--agent", "b", "capacity=1.2345678").stdout
    market.order("set", "gamma=0.004")
    market.order("enrol", "--id", "d", "--near", "c", "q=0.05", "h=0.2", "capacity=30")
    market.order("enrol", "--withdraw", "a")
    last_words(market.processes["a"])
    market.start("d")
    before = market.await_members("bcd")
    for party in (ORCHESTRATOR, PROVIDER, "c", "d"):
        files = [path for path in market.home(party).rglob("*") if path.is_file()]
        assert not [path for path in files if b"1.2345678" in path.read_bytes()]

    hub = crowdcache_json("summary", market.home(ORCHESTRATOR))
    assert (hub["status"], hub["price"], hub["total_supply"]) == ("running", None, None)
    assert crowdcache_json("status", market.home("b"), expect=1)["members"] is None
    assert "step" in crowdcache("logs", market.home("b"), "--agent", "b").stdout

    market.terminate(ORCHESTRATOR, "b", PROVIDER, "c", "d")
    offers_before = len(market.log("b", "step"))
    market.start("d", "c", "b", PROVIDER, ORCHESTRATOR)
    assert market.await_members("bcd")["step"] > before["step"]
    assert max(line["supply"] for line in market.log("b", "step")[offers_before:]) <= 1.2345678

    market.order("stop")
    for party in (ORCHESTRATOR, PROVIDER, *"bcd"):
        assert last_words(market.processes[party]).startswith("finished")
    ended = result(market.gathered())
    assert (ended.status, list(ended.supply)) == ("finished", list("bcd"))
    assert ended.price == pytest.approx(1 - 0.004 * ended.total_supply) and ended.error < 1e-3
    steps = [row["step"] for row in ended.history]
    assert steps == sorted(set(steps)) and steps[0] == 0 and steps[-1] > before["step"]


def test_sigterm_stops_one_party_and_a_device_that_is_cut_off_says_so(tmp_path, hosts):
    market = Market(tmp_path, hosts, "abc", *LIVE)
    market.start(ORCHESTRATOR, PROVIDER, *"abc")
    market.await_members("abc")
    for party in (ORCHESTRATOR, PROVIDER, "a"):
        assert market.get(party, "/healthz") == (200, "ok\n")
    shown = samples(market.get("b", "/metrics")[1])
    assert (shown["crowdcache_members"], shown["crowdcache_neighbours"]) == (3, 2)
    assert shown["crowdcache_sent_bytes_total"] > 0 and "crowdcache_offer" not in shown
    assert samples(market.get(ORCHESTRATOR, "/metrics")[1])["crowdcache_members"] == 3
    market.terminate("c")
    assert market.await_members("ab")["away"] == ["c"]
    assert [line["why"] for line in market.log(ORCHESTRATOR, "dropped")] == ["left"]
    assert "not connected" in market.order("set", "--agent", "c", "h=0.2", expect=2).stderr

    market.terminate(ORCHESTRATOR)
    wait_for(
        lambda: market.log("a", "warning", message="cut off: no word from the orchestrator"), "it"
    )
    assert market.get("a", "/healthz") == (503, "cut off: no word from the orchestrator\n")
    market.start(ORCHESTRATOR, "c")
    market.await_members("abc")
    assert market.log("a", "warning", message="no longer cut off")
    assert len(market.log("a", "start")) == 1 and market.log("a", "start")[0]["version"]


def test_an_order_needs_the_operators_key(tmp_path, hosts, monkeypatch):
    from crowdcache.deploy import remote_control
    from crowdcache.deploy.party_files import Joining

    market = Market(tmp_path, hosts, "a", *LIVE)
    market.start(ORCHESTRATOR, PROVIDER, "a")
    market.await_members("a")
    monkeypatch.setattr(remote_control, "ANSWER_SECONDS", 1)
    devices_key = json.loads((market.home("a") / "private/secrets/a.json").read_text())["key"]
    for key in (new_keypair()[1], devices_key):
        monkeypatch.setattr(remote_control, "load_key", lambda *_, key=key: key)
        with (
            remote_control.remote_control(
                market.operator, Joining.typed(hosts.address, None, None)
            ) as control,
            pytest.raises(ValueError, match="no answer"),
        ):
            control.stop()
    market.await_members("a")
    assert market.log(ORCHESTRATOR, "discard", why="sent under another's id")


def test_a_bad_change_is_passed_over_by_its_owner_and_by_the_summary(tmp_path, hosts):
    folder, _ = deploy(tmp_path, "ab", *LIVE)
    bad = ['{"format": 1, "step": 0, "values": {"%s": %s}}' % pair for pair in BAD_VALUES]  # noqa: UP031
    (folder.path / folder.layout.changes("a")).write_text("\n".join([*bad, "{", '{"format": 1']))
    terms = '{"format": 1, "step": 0, "values": {"gamma": -1}}\nnonsense\n'
    (folder.path / folder.layout.changes(PROVIDER)).write_text(terms)
    parties = hosts.everyone(folder)
    await_entry(folder, "step", "a")
    crowdcache("set", folder.path, "--agent", "a", "capacity=2")
    wait_for(lambda: logged(folder, "step", "b")[-1]["settled"], "the new equilibrium")
    assert crowdcache_json("status", folder.path)["members"] == ["a", "b"]
    crowdcache("stop", folder.path)
    for process in parties.values():
        last_words(process)
    said = [line["message"] for line in logged(folder, "warning", "a")]
    assert sum("passed over" in message for message in said) == len(BAD_VALUES) + 3
    assert "line 2" in logged(folder, "warning", PROVIDER)[0]["message"]
    assert result(folder.path).supply["a"] == 2 and result(folder.path).error < 1e-2


BAD_VALUES = [("capacity", "-1"), ("q", '"dear"'), ("h", "[1, 2]"), ("wear", "1"), ("h", "NaN")]


def test_parties_that_cannot_work_together_say_so(tmp_path, hosts, monkeypatch):
    market = Market(tmp_path, hosts, "ab", *LIVE)
    swarm = market.home("a") / layout.SWARM
    swarm.write_text(swarm.read_text().replace('"gamma": 0.001', '"gamma": 0.002'))
    market.start(ORCHESTRATOR, "a")
    assert "different games, algorithms or terms" in last_words(market.processes["a"], 3)

    monkeypatch.setattr(orchestrated, "THIS_RELEASE", ("9.0.0", 9, 8))
    home = market.home("b")
    with (
        Agent.from_deployment(
            home, home / "private/secrets/b.json", orchestrator=hosts.address
        ) as b,
        pytest.raises(Exception, match=r"9\.0\.0 and .* cannot work together"),
    ):
        b.wait(30)
    assert {line["message"][:9] for line in market.log(ORCHESTRATOR, "warning")} == {
        "refused a",
        "refused b",
    }


def test_a_program_takes_a_place_in_a_deployment(tmp_path, hosts):
    market = Market(tmp_path, hosts, "ab", *LIVE)
    home, port = market.home("b"), free_port()

    def join():
        secret = home / "private/secrets/b.json"
        metrics = {"metrics": f"127.0.0.1:{port}", "metrics_offer": True}
        return Agent.from_deployment(home, secret, orchestrator=hosts.address, **metrics)

    with join() as b:
        assert b.action is None and get(port, "/healthz")[0] == 503
        market.start(ORCHESTRATOR, PROVIDER, "a")
        assert b.wait(60) and b.members == ("a", "b") and b.action > 2
        b.set(capacity=2)
        assert b.wait(60) and b.action == 2
        assert samples(get(port, "/metrics")[1])["crowdcache_offer"] == 2
    market.await_members("a")
    with join() as b:
        assert wait_for(lambda: b.action, "its first offer") <= 2
        market.order("stop")
        assert wait_for(lambda: b.status, "the end") == "finished"


def test_a_program_is_left_with_the_offer_that_converged(tmp_path, hosts, monkeypatch):
    obey = orchestrated.OrchestratedNeighbours._obey

    def move_before_the_end(self, message, *rest, **named):
        if type(message) is Stop:
            self._state.rule.supply += 1
            b._each_turn()
        obey(self, message, *rest, **named)

    monkeypatch.setattr(orchestrated.OrchestratedNeighbours, "_obey", move_before_the_end)
    market = Market(tmp_path, hosts, "ab", "--algorithm", "gossip", "--clock", "own")
    home, told = market.home("b"), []
    secret = home / "private/secrets/b.json"
    with Agent.from_deployment(home, secret, orchestrator=hosts.address) as b:
        b.on_change = told.append
        market.start(ORCHESTRATOR, "a")
        assert wait_for(lambda: b.status, "the end") == "converged"
    for process in market.processes.values():
        last_words(process)
    summary = result(market.gathered())
    assert summary.converged and b.action == told[-1] == summary.supply["b"]
    assert told[-2] == pytest.approx(b.action + 1, abs=0.01)
