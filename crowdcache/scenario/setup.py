"""From a scenario to its devices, market and network."""

import hashlib
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from crowdcache.scenario.devices import draw_costs, read_costs
from crowdcache.scenario.faults import check_members
from crowdcache.scenario.model import Scenario
from med_agent.game import Costs, Market
from med_input import InputError
from med_input.errors import shown
from mobility import Network, build_network
from mobility.graph import survey


@dataclass(frozen=True)
class Setup:
    """A scenario with its files read and the rest drawn. `costs` and `network` follow `ids`."""

    scenario: Scenario
    seed: int = field(repr=False)
    ids: tuple[str, ...]
    costs: Costs
    drawn: bool
    """Whether the costs were drawn as in the paper, so that their ranges are public."""
    market: Market
    network: Network
    warnings: tuple[str, ...]


def prepare(scenario: Scenario) -> Setup:
    """Read the scenario's files, pair devices with positions, and draw what is left out."""
    seed = secrets.randbits(63) if scenario.seed is None else scenario.seed  # 63 bits fit in TOML
    build = partial(_build, scenario, seed)
    warnings: list[str] = []
    if scenario.devices is None:
        network = build(scenario.agents)
        costs = draw_costs(len(network.ids), seed)
    else:
        network, costs = _pair(scenario, scenario.devices, build, warnings.append)
    network, costs = _meet(scenario, network, costs, warnings.append)
    check_members(scenario.kill, scenario.join, network.ids)
    return Setup(
        scenario=scenario,
        seed=seed,
        ids=network.ids,
        costs=costs,
        drawn=scenario.devices is None,
        market=Market(scenario.max_price, scenario.gamma),
        network=network,
        warnings=tuple(warnings),
    )


def listed(ids: Sequence[str], most: int = 5) -> str:
    """A few ids, quoted for a one-line message."""
    more = f" and {len(ids) - most} more" if len(ids) > most else ""
    return ", ".join(map(shown, ids[:most])) + more


def _build(scenario: Scenario, seed: int, agents: int | None) -> Network:
    # The orchestrator gets the mobility seed, and must not be able to draw the costs from it.
    digest = hashlib.sha256(f"crowdcache mobility {seed}".encode()).digest()
    return build_network(
        agents=agents,
        seed=int.from_bytes(digest[:8]) >> 1,
        positions=scenario.positions,
        trace=scenario.trace,
        range_m=scenario.range,
        move=scenario.move,
        mobility=scenario.mobility,
        step_seconds=scenario.step_seconds,
        repeat=scenario.repeat,
    )


def _pair(
    scenario: Scenario,
    path: Path,
    build: Callable[[int | None], Network],
    warn: Callable[[str], None],
) -> tuple[Network, Costs]:
    """The devices in a file and their places: by id where both have ids, else by row."""
    ids, costs = read_costs(path)
    count = scenario.agents or len(costs.q)
    if count > len(costs.q):
        raise InputError.at(path, None, f"has {len(costs.q)} devices, but --agents is {count}")
    ids, costs = ids[:count], costs.of(slice(count))

    places = scenario.positions or scenario.trace
    network = build(None if places else count)
    rows: Sequence[int] = range(count)
    if ids and network.named:
        row_of = {device: row for row, device in enumerate(network.ids)}
        if missing := [device for device in ids if device not in row_of]:
            raise InputError(
                f"{places} lacks {listed(missing)} of {path}; its ids are {listed(network.ids, 3)}"
            )
        rows = [row_of[device] for device in ids]
    elif count > len(network.ids):
        raise InputError(f"{path} has {count} devices, but {places} has only {len(network.ids)}")
    if count < len(network.ids) and not scenario.agents:
        warn(f"{places} has {len(network.ids)} devices; only the {count} in {path} take part")
    if scenario.positions and max(rows) + 1 < len(network.ids):
        network = build(max(rows) + 1)  # the rows left over would widen the area of the walk
    network = network.subset(rows)
    return network.renamed(ids) if ids else network, costs


def _meet(
    scenario: Scenario, network: Network, costs: Costs, warn: Callable[[str], None]
) -> tuple[Network, Costs]:
    """Name the devices that never meet the largest group, or leave them out if asked to."""
    # Under a model, devices that have not met yet still may.
    final = network.still or network.steps is not None
    seen = survey(network)
    strangers = seen.strangers if final or scenario.largest_group else ()
    if not strangers:
        return network, costs
    who = f"{len(strangers)} of {len(network.ids)} devices never meet the rest"
    if not scenario.largest_group:
        warn(f"{who}: {listed(strangers)}; --largest-group leaves them out")
        return network, costs
    warn(f"{who} and are left out: {listed(strangers)}")
    rows = seen.largest_group.tolist()
    return network.subset(rows), costs.of(rows)
