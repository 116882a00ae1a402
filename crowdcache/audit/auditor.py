"""One pass over a run's captures, which feeds the tally, the search and the attacks."""

from collections.abc import Sequence
from pathlib import Path

from crowdcache.audit.findings import Findings
from crowdcache.audit.result import Audit
from crowdcache.audit.scoring import Estimate, score
from crowdcache.audit.traffic import Traffic
from crowdcache.audit.wire import Wire
from crowdcache.runfolder import RunFolder
from crowdcache.scenario.devices import H_RANGE, Q_RANGE


def audit(
    folder: RunFolder | Path | str,
    *,
    agent: str | None = None,
    coalition: Sequence[str] | float | None = None,
) -> Audit:
    """Audit the run in `folder`. Raises `InputError` if it holds no capture."""
    if not isinstance(folder, RunFolder):
        folder = RunFolder.open(folder)
    swarm, costs = folder.swarm, folder.costs()
    truth = {name: costs.of(row) for row, name in enumerate(swarm.ids)} if costs else {}
    wire, findings = Wire(folder), Findings()
    traffic = Traffic(swarm.ids, agent, findings)
    for sent in wire:
        traffic.add(sent)
    guess = Estimate(sum(Q_RANGE) / 2, sum(H_RANGE) / 2, None, "guess", "public ranges")
    baseline = score("nothing", dict.fromkeys(swarm.ids, guess), truth)
    names = ("orchestrator", "eavesdropper", "neighbour", "coalition")
    return Audit(
        algorithm=swarm.algorithm,
        encrypted=bool(swarm.keys),
        scored=bool(truth),
        agent=agent,
        coverage=wire.coverage(),
        fields=traffic.rows(),
        findings=findings.listed(agent),
        observers=dict.fromkeys(names, baseline),
        baseline=baseline,
        coalition=[],
        few_partners={},
        notes=["no attack is run yet: every observer only guesses"],
    )
