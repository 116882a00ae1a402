"""One device's view of a game: all that an algorithm may ask, whatever the game left out."""

import numpy as np

from med_agent.games.base import Game, PrivateValues


class Player:
    def __init__(self, game: Game, device: PrivateValues) -> None:
        self.game, self.device = game, device
        self.least, self.most = game.bounds(device)
        self.shape = np.broadcast(self.least, self.most).shape
