"""Gathers findings, so that one that happens in every step is listed once."""

from crowdcache.audit.result import Finding

_GRAVEST_FIRST = (
    "secret",
    "masks",
    "noise",
    "undeclared",
    "misrouted",
    "invalid",
    "tampered",
    "capacity",
)


class Findings:
    def __init__(self) -> None:
        self._seen: dict[tuple[str, str, str], tuple[int, int]] = {}

    def add(self, kind: str, sender: str, what: str, step: int) -> None:
        first, count = self._seen.get((kind, sender, what), (step, 0))
        self._seen[kind, sender, what] = min(first, step), count + 1

    def listed(self, agent: str | None) -> list[Finding]:
        found = [
            Finding(kind, sender or None, what, step, count)
            for (kind, sender, what), (step, count) in self._seen.items()
            if agent in (None, sender)
        ]
        return sorted(found, key=lambda finding: (_GRAVEST_FIRST.index(finding.kind), finding.step))
