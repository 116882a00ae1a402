"""What the orchestrator's `step` messages add up to, for the device that gets them."""

from collections.abc import Sequence

from med_wire.messages import Step


class View:
    def __init__(self) -> None:
        self.step = self.epoch = -1
        self.members: tuple[str, ...] = ()
        self.joined_at: dict[str, int] = {}
        """The step at which each member was last admitted. A change makes a new dict."""
        self.neighbours: Sequence[str] = ()
        """In the members' order. It is the same object for as long as nothing changes."""
        self._ranks: dict[str, int] = {}

    def follow(self, step: Step) -> bool:
        """Take in a later step. False if it tells only what changed since one that never came."""
        if step.members is not None:
            since = step.since or (0,) * len(step.members)
            self._admit(step.members, dict(zip(step.members, since, strict=False)))
            self._link(set(step.gained))
        elif step.step != self.step + 1 or not self.members:
            return False
        elif step.joined or step.left:
            self._change_members(step)
            stayed = set(self.neighbours).difference(step.left, step.lost)
            self._link(stayed.union(step.gained))
        elif step.gained or step.lost:
            self._link({*self.neighbours, *step.gained}.difference(step.lost))
        self.step, self.epoch = step.step, step.epoch
        return True

    def _change_members(self, step: Step) -> None:
        joined_at, left = dict(self.joined_at), set(step.left)
        members = [name for name in self.members if name not in left]
        for name in left:
            joined_at.pop(name, None)
        for name in sorted(step.joined, key=step.joined.__getitem__):
            members.insert(step.joined[name], name)
            joined_at[name] = step.step
        self._admit(tuple(members), joined_at)

    def _admit(self, members: tuple[str, ...], joined_at: dict[str, int]) -> None:
        self.members, self.joined_at = members, joined_at
        self._ranks = dict(zip(members, range(len(members)), strict=True))

    def _link(self, near: set[str]) -> None:
        self.neighbours = sorted(self._ranks.keys() & near, key=self._ranks.__getitem__)
