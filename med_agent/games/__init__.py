"""The games, by the names that `--game` takes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from med_agent.games.base import Column, Game, PrivateValues, Values, Vector, term_type, terms_of
from med_agent.games.storage import Storage
from med_input import code

__all__ = [
    "GAMES",
    "Column",
    "Game",
    "PrivateValues",
    "Values",
    "Vector",
    "game_class",
    "make_game",
    "terms_of",
]

GAMES: dict[str, type[Game]] = {"storage": Storage}


def game_class(name: str) -> type[Game]:
    """A built-in game, or a user's that has been loaded. Raises NotLoaded for any other."""
    found: type[Game] = GAMES.get(name) or code.find(name)
    return found


def make_game(name: str, terms: Mapping[str, Any]) -> Game:
    """The game under these terms. A list becomes the array or tuple that the game declares."""
    cls: Any = game_class(name)
    typed = dict(terms)
    for field in dataclasses.fields(cls) if terms else ():
        if isinstance(terms.get(field.name), list) and (kind := term_type(field)) is not list:
            typed[field.name] = (tuple if kind is tuple else np.array)(terms[field.name])
    game: Game = cls(**typed)
    return game
