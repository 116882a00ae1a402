"""Mobility models. Each works in a flat box of metres, whatever the coordinates outside."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from med_input import code
from med_input.errors import InputError
from mobility.arrays import Flags, Floats

Model: TypeAlias = Callable[[Floats, Floats, float, np.random.Generator], Iterator[Floats]]
"""`model(start, size, move, rng)` yields the positions at steps 1, 2, … without end.

`start` has a row for each device: metres east and north of the box's south-west corner. `size` is
the box's width and height, `move` the user's `--move`, and `rng` the only randomness to use.
"""

GAUSS_MARKOV_MEMORY = 0.75


def walk(start: Floats, size: Floats, move: float, rng: np.random.Generator) -> Iterator[Floats]:
    """The paper's: an independent, uniform move on each axis at each step."""
    here = start
    while True:
        here, _ = _bounced(here + rng.uniform(-move, move, here.shape), size)
        yield here


def waypoint(
    start: Floats, size: Floats, move: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """Random waypoint: straight to a uniform point at a uniform speed, then on to the next."""
    here, goal, speed = start, start.copy(), np.zeros(len(start))
    arrived = np.ones(len(start), dtype=bool)
    while True:
        goal[arrived] = rng.random((arrived.sum(), 2)) * size
        # With no least speed, slow devices pile up and the mean speed decays to nothing.
        speed[arrived] = rng.uniform(move / 5, move, arrived.sum())
        left = np.hypot(*(goal - here).T)
        arrived = left <= speed
        here = here + (goal - here) * (speed / np.maximum(left, speed))[:, None]
        yield here


def gauss_markov(
    start: Floats, size: Floats, move: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """Gauss–Markov: each velocity keeps most of the last, and wanders about the device's own."""
    heading = rng.uniform(0, math.tau, len(start))
    mean = move / 2 * np.column_stack((np.cos(heading), np.sin(heading)))
    jolt = move / 4 * math.sqrt(1 - GAUSS_MARKOV_MEMORY**2)
    here, velocity = start, mean
    while True:
        velocity = mean + GAUSS_MARKOV_MEMORY * (velocity - mean) + rng.normal(0, jolt, here.shape)
        here, turned = _bounced(here + np.clip(velocity, -move, move), size)
        velocity, mean = np.where(turned, -velocity, velocity), np.where(turned, -mean, mean)
        yield here


MODELS: dict[str, Model] = {"walk": walk, "waypoint": waypoint, "gauss-markov": gauss_markov}


def find_model(name: str, may_import: bool = True) -> Model:
    """One of `MODELS`, or the user's own. A reference to code is never imported."""
    if name in MODELS:
        return MODELS[name]
    if ":" not in name and not code.is_reference(name):
        raise InputError(
            f"unknown mobility model {name!r}; use {', '.join(MODELS)}, FILE.py:NAME or MODULE:NAME"
        )
    if may_import and not code.is_reference(name):
        code.provide(name, code.load(name, "mobility model"))
    model: Model = code.find(name)
    return model


def _bounced(points: Floats, size: Floats) -> tuple[Floats, Flags]:
    """The points reflected off the box's walls, and on which axes they now head the other way.

    Stopping at a wall would crowd the walls; reflection keeps a uniform crowd uniform.
    """
    folded = points % np.where(size > 0, 2 * size, 1.0)
    turned = folded > size
    return np.where(turned, np.maximum(2 * size - folded, 0.0), folded), turned
