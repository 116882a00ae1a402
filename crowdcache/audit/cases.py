"""Every observer's dossiers, and the estimates that each observer is credited with."""

from collections import defaultdict

from crowdcache.audit.dossier import Dossier, Public
from crowdcache.audit.scoring import Estimate
from crowdcache.audit.viewpoints import Audience, Viewpoint

_BEST_FIRST = ("exact", "approximate", "supply", "guess")


class Cases:
    """`cases[device][viewpoint]` is a dossier, opened on first use."""

    def __init__(self, audience: Audience, public: Public) -> None:
        self.audience, self.public = audience, public
        self._dossiers: dict[str, dict[Viewpoint, Dossier]] = defaultdict(
            lambda: defaultdict(Dossier)
        )

    def __getitem__(self, device: str) -> dict[Viewpoint, Dossier]:
        return self._dossiers[device]

    def estimate(self, device: str, viewpoint: Viewpoint) -> Estimate:
        return self[device][viewpoint].estimate(self.public)

    def best_alone(self, device: str) -> Estimate:
        """The estimate of the one other device that is best placed, judged without the truth."""
        files = [
            (name, dossier)
            for viewpoint, dossier in self[device].items()
            if (name := self.audience.lone_device(viewpoint)) not in (None, device)
        ]
        files.sort(key=lambda file: (-len(file[1].readings), file[0]))
        ranked = []
        for name, dossier in files:
            estimate = dossier.estimate(self.public)
            if estimate.basis == "exact":
                return estimate._replace(by=name)
            if dossier.hint and (estimate.basis != "guess" or estimate.capacity):
                rank = _BEST_FIRST.index(estimate.basis), dossier.hint.doubt
                ranked.append((rank, estimate._replace(by=name)))
        return min(ranked, key=lambda entry: entry[0])[1] if ranked else self.public.guess()
