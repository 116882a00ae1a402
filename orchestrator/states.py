"""The states of the orchestrator's clock, and what moves it from one to the next."""

from enum import Enum, auto


class State(Enum):
    GATHERING = auto()
    """No step has started in this life of the process. It collects hellos."""
    PLAYING = auto()
    """A step has started, and some members have not finished it."""
    RESTING = auto()
    """A step is over. Under a pace, the next waits for its time; else it follows at once."""
    AWAITING = auto()
    """The next step waits for a planned joiner, or for anyone if nobody is left."""
    ENDED = auto()


class Move(Enum):
    START_STEP = auto()
    FINISH_STEP = auto()
    AWAIT = auto()
    END = auto()


TRANSITIONS = {
    State.GATHERING: {Move.START_STEP: State.PLAYING, Move.END: State.ENDED},
    State.PLAYING: {Move.FINISH_STEP: State.RESTING, Move.END: State.ENDED},
    State.RESTING: {
        Move.START_STEP: State.PLAYING,
        Move.AWAIT: State.AWAITING,
        Move.END: State.ENDED,
    },
    State.AWAITING: {Move.START_STEP: State.PLAYING, Move.END: State.ENDED},
    State.ENDED: {},
}
