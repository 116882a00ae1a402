"""One pass over a run's captures, which feeds the tally, the search and the attacks."""

import random
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from crowdcache.audit.cases import Cases
from crowdcache.audit.dossier import Public
from crowdcache.audit.findings import Findings
from crowdcache.audit.gradient_attack import GradientAttack
from crowdcache.audit.masked_attack import MaskedAttack
from crowdcache.audit.result import Audit, Observer
from crowdcache.audit.rounds import Round
from crowdcache.audit.scoring import score
from crowdcache.audit.search import Search
from crowdcache.audit.traffic import Traffic
from crowdcache.audit.viewpoints import Audience, Viewpoint
from crowdcache.audit.wire import Sent, Wire
from crowdcache.runfolder import RunFolder, read_log
from crowdcache.scenario.setup import listed
from med_agent.game import Costs, Market
from med_input import InputError
from med_wire.messages import SCHEMAS

COALITION_SHARE = 0.1


def audit(
    folder: RunFolder | Path | str,
    *,
    agent: str | None = None,
    coalition: Sequence[str] | float | None = None,
) -> Audit:
    """Audit the run in `folder`. Raises `InputError` if it holds no capture.

    `agent` narrows the result to one device. `coalition` is its members' ids, or the share of the
    devices to draw for it, by default a tenth; the draw is the same each time.
    """
    if not isinstance(folder, RunFolder):
        folder = RunFolder.open(folder)
    swarm, costs = folder.swarm, folder.costs()
    folder.check_ids("--agent", [] if agent is None else [agent])
    plotters = _coalition(COALITION_SHARE if coalition is None else coalition, folder)
    truth = {name: costs.of(row) for row, name in enumerate(swarm.ids)} if costs else {}
    public = Public(Market(swarm.max_price, swarm.gamma), bool(folder.about.get("drawn")))
    cases = Cases(Audience(swarm, plotters, truth), public)
    wire, findings = Wire(folder), Findings()
    traffic, search = Traffic(swarm.ids, agent, findings), Search(truth, findings)
    masked = swarm.algorithm == "private"
    attack = (
        MaskedAttack(cases, folder.epoch_keys) if masked else GradientAttack(swarm, cases, findings)
    )

    round_, took_part = Round(0, 0, swarm.ids), set[str]()
    for step, messages in wire.steps():
        for sent in messages:
            search.add(sent)
        round_ = round_.followed_by(step, [sent for sent in messages if traffic.add(sent)])
        search.watch(round_)
        attack.watch(round_)
        took_part.update(round_.said("done", "step"))
    notes = attack.finish()
    if not took_part:
        raise InputError(f"{folder.path} has captures, but not one whole step in them to audit")

    for sender, kind in wire.unrecorded_types():
        if kind not in SCHEMAS:
            what = f"a message of the undeclared type {kind}, after the recorded steps"
            findings.add("undeclared", sender, what, swarm.capture_steps)
    targets = [name for name in swarm.ids if name in took_part and agent in (None, name)]
    observers = _observers(cases, targets, truth)
    return Audit(
        algorithm=swarm.algorithm,
        encrypted=bool(swarm.keys),
        scored=bool(truth),
        agent=agent,
        coverage=wire.coverage(),
        fields=traffic.rows(),
        findings=findings.listed(agent),
        observers=observers,
        baseline=score("no message; only guesses", dict.fromkeys(targets, public.guess()), truth),
        coalition=plotters,
        few_partners=_few_partners(folder, swarm.ids if agent is None else [agent])
        if masked
        else {},
        notes=[*notes, *_partly_known(observers)],
    )


def messages(folder: RunFolder | Path | str, agent: str | None = None) -> Iterable[Sent]:
    """The recorded messages in step order: all, or those that `agent` sent or was sent."""
    if not isinstance(folder, RunFolder):
        folder = RunFolder.open(folder)
    folder.check_ids("--agent", [] if agent is None else [agent])
    return (s for s in Wire(folder) if agent in (None, s.sender) or agent in s.receivers)


def _observers(cases: Cases, targets: list[str], truth: Mapping[str, Costs]) -> dict[str, Observer]:
    def observer(sees: str, viewpoint: Viewpoint) -> Observer:
        outsiders = [name for name in targets if name not in viewpoint.members]
        return score(sees, {name: cases.estimate(name, viewpoint) for name in outsiders}, truth)

    audience, size = cases.audience, len(cases.audience.coalition.members)
    tapped = "all links, plain" if audience.tapping else "all links, encrypted"
    plotters = "1 device's" if size == 1 else f"{size} devices'"
    pooled = "keys, all links" if audience.coalition in audience.tapping else "links"
    best_placed = {name: cases.best_alone(name) for name in targets}
    return {
        "orchestrator": observer("its own links", audience.orchestrator),
        "eavesdropper": observer(tapped, audience.eavesdropper),
        "neighbour": score("the best-placed device's links", best_placed, truth),
        "coalition": observer(f"{plotters} {pooled}", audience.coalition),
    }


def _partly_known(observers: Mapping[str, Observer]) -> list[str]:
    """A leak that falls short of recovery must not vanish behind a score of 0."""
    rows = [row for observer in observers.values() for row in observer.rows]
    exposed = {row.device for row in rows if row.exposed}
    names = {row.device for row in rows if row.basis != "guess"} - exposed
    if not names:
        return []
    return [f"not recovered, but supply (and so, roughly, Q) shows for {listed(sorted(names))}"]


def _coalition(wanted: Sequence[str] | float, folder: RunFolder) -> list[str]:
    ids = folder.swarm.ids
    if isinstance(wanted, int | float):
        if not 0 < wanted < 1:
            raise InputError(f"--coalition must be a share above 0% and below 100%: {wanted:.0%}")
        wanted = random.Random(0).sample(ids, max(1, round(wanted * len(ids))))
    chosen = {wanted} if isinstance(wanted, str) else set(wanted)
    folder.check_ids("--coalition", sorted(chosen))
    return [name for name in ids if name in chosen]


def _few_partners(folder: RunFolder, names: Iterable[str]) -> dict[str, list[str]]:
    """From the logs, which also cover the epochs after the recorded steps."""
    few = {}
    for name in names:
        entries = (entry for entry in read_log(folder, name) if entry["event"] == "partners")
        if short := [entry["partners"] for entry in entries if not entry["enough"]]:
            few[name] = min(short, key=len)
    return few
