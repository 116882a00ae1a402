"""The games, by the names that `--game` takes."""

from collections.abc import Mapping
from typing import Any

from med_agent.games.base import Column, Game, PrivateValues, Values, Vector, terms_of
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
    return game_class(name)(**terms)
