"""All that an attack is given, and every observer's dossiers, which it fills."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from crowdcache.audit.dossier import Dossier, Estimate, Prior
from crowdcache.audit.findings import Findings
from crowdcache.audit.truth import Truth
from crowdcache.audit.viewpoints import Audience, Viewpoint
from crowdcache.audit.wire import Sent
from crowdcache.runfolder import RunFolder
from med_agent.games import PrivateValues

_MOST_FITTED = 2
"""How many lone devices' equations on one target are fitted, the fullest first."""


class Evidence:
    """A device has a dossier with each observer for each set of values that it has had."""

    def __init__(
        self, folder: RunFolder, audience: Audience, prior: Prior, truth: Truth, findings: Findings
    ) -> None:
        self.folder, self.swarm = folder, folder.swarm
        self.audience, self.prior, self.findings = audience, prior, findings
        self.game_at, self.since, self.changes = truth.game_at, truth.since, truth.changes
        self.unnamed: dict[Viewpoint, list[dict[str, float]]] = defaultdict(list)
        """Values that an observer read of some device, without knowing which."""
        self._truth = truth
        self._dossiers: dict[str, dict[int, dict[Viewpoint, Dossier]]] = defaultdict(dict)

    def on(self, device: str, step: int) -> dict[Viewpoint, Any]:
        """The dossiers on the device as it was at that step, each opened on first use."""
        versions, since = self._dossiers[device], self.since(device, step)
        if since not in versions:
            versions[since] = defaultdict(self.prior.new_dossier)
        return versions[since]

    def dossiers(self, device: str, seen: Sequence[Sent]) -> list[Dossier]:
        """Those of the observers that could read all these messages."""
        readers = set.intersection(*map(self.audience.of, seen))
        dossiers = self.on(device, seen[-1].step)
        return [dossiers[reader] for reader in readers if device not in reader.members]

    def own_values(self, viewpoint: Viewpoint, step: int) -> dict[str, PrivateValues]:
        """Of the observer's own devices, where the run folder has them."""
        names = viewpoint.members & self.swarm.rows.keys()
        return {name: own for name in names if (own := self._truth.values_at(name, step))}

    def estimate(self, device: str, viewpoint: Viewpoint) -> Estimate:
        found = (
            dossiers[viewpoint].estimate(device)._replace(step=step)
            for step, dossiers in reversed(self._dossiers[device].items())
            if viewpoint in dossiers
        )
        return min(found, key=lambda estimate: estimate.rank, default=self.prior.guess())

    def best_alone(self, device: str) -> Estimate:
        """The estimate of the one other device that is best placed, judged without the truth."""
        best, fitted = self.prior.guess(), 0
        for name, step, dossier in sorted(
            self._alone(device), key=lambda d: (-d[2].strength, d[0])
        ):
            fitted += dossier.needs_fit
            if dossier.needs_fit and fitted > _MOST_FITTED:
                continue
            found = dossier.estimate(device)._replace(by=name, step=step)
            if (*found.rank, -len(found.values)) < (*best.rank, -len(best.values)):
                best = found
            if best.basis == "exact":
                break
        return best

    def _alone(self, device: str) -> Iterator[tuple[str, int, Dossier]]:
        for step, dossiers in self._dossiers[device].items():
            for viewpoint, dossier in dossiers.items():
                name = self.audience.lone_device(viewpoint)
                if name is not None and name != device:
                    yield name, step, dossier
