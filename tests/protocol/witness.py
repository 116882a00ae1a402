"""An algorithm that computes nothing, and notes all that the runtime tells it."""

from typing import ClassVar, NamedTuple

import numpy as np

from med_agent.rules import Rule
from med_input import code
from med_wire.fields import Vector
from med_wire.messages import Degree


class Count(NamedTuple):
    sender: str
    step: int
    steps: Vector


class Witness(Rule):
    rounds: ClassVar = {Degree: 1, Count: 2}
    paced = True

    def begin(self, members):
        self.members = members
        self.count = np.zeros(1)

    def first(self, step, neighbours):
        self.step, self.count[0] = step, step
        return Degree(self.name, step, len(neighbours))

    def second(self, step, neighbours, firsts):
        return [(neighbours, Count(self.name, step, self.count))]

    def update(self, firsts, seconds):
        assert all(message.steps[0] == self.step for message in seconds.values())
        self.count[0] = -1  # which a message sent again must not show
        self.log(
            "saw",
            step=self.step,
            joined_at={name: self.joined_at[name] for name in self.members},
            heard=list(seconds),
            gamma=self.game.gamma,
            h=self.costs.h,
        )


WITNESS = "witness.py:Witness#" + "0" * 12
code.provide(WITNESS, Witness)
