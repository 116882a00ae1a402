"""A run's result, worked out from its logs and then checked against the exact solver."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from crowdcache.runfolder.folder import FORMAT, RunFolder
from crowdcache.runfolder.logs import Entry, read_log
from crowdcache.scenario.setup import listed
from crowdcache.solver import equilibrium, relative_error
from med_agent.game import Costs, Market
from med_input import InputError
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm


@dataclass(frozen=True)
class Result:
    """`summary.json`, and the folder that it is in. `docs/run-folder.md` describes each key."""

    folder: Path
    status: str
    reason: str | None
    algorithm: str
    iterations: int
    supply: dict[str, float]
    total_supply: float
    price: float
    error: float | None
    tol: float
    messages: int
    bytes: int
    seconds: dict[str, float]
    dropped: dict[str, str] = field(default_factory=dict)
    parts: list[list[str]] = field(default_factory=list)
    joining_range: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def to_json(self) -> dict[str, Any]:
        contents = asdict(self)
        del contents["folder"]
        return {"format": FORMAT, **contents}

    def save(self) -> None:
        """Whole or not at all, since `logs --follow` takes the file for the run's end."""
        partial = self.folder / "summary.json.partial"
        try:
            partial.write_text(json.dumps(self.to_json(), indent=1) + "\n", encoding="utf-8")
            partial.replace(self.folder / "summary.json")
        finally:
            partial.unlink(missing_ok=True)


class Interrupted(KeyboardInterrupt):
    """A run was stopped by a signal. Its folder is readable, and `result` is how far it got."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def load_result(folder: RunFolder) -> Result:
    """The saved summary; where there is none, as after a deployment, what the logs give."""
    if not folder.summary_file.exists():
        return summarise(folder)
    try:
        saved = json.loads(folder.summary_file.read_bytes())
        return Result(folder.path, **{f.name: saved[f.name] for f in fields(Result)[1:]})
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder.summary_file} is damaged; remove it to use the logs") from None


@dataclass
class _Account:
    """What one device's log comes to."""

    supply: float | None = None
    ended: bool = False
    error: str | None = None
    exposed: bool = False
    messages: int = 0
    bytes: int = 0


def summarise(
    folder: RunFolder, ending: tuple[str, str] | None = None, deaths: Mapping[str, str] = {}
) -> Result:
    """`ending` is a status and reason that override the orchestrator's, and `deaths` says how
    processes died: both are things that only a launcher sees."""
    swarm = folder.swarm
    clock = list(read_log(folder, ORCHESTRATOR))
    end = clock[-1] if clock and clock[-1]["event"] == "end" else _unfinished(swarm, clock)
    accounts = {name: _account(folder, name) for name in swarm.ids}
    supply = {n: x for n in end["members"] if (x := accounts[n].supply) is not None}
    costs = folder.costs()
    error = _error(swarm, costs, supply)

    status, reason = ending or (end["status"], end["reason"])
    if status == "converged":
        if lost := [name for name in end["members"] if not accounts[name].ended]:
            status, reason = "failed", f"device {lost[0]} ended without logging its supply"
        elif error is not None and not error <= swarm.tol:
            status, reason = "not_converged", f"the devices settled at an error of {error:.2g}"
    elif status == "not_converged" and end["cause"] != "split":
        reason += _advice(swarm, costs, end["cause"])

    total = math.fsum(supply.values())
    why = {entry["id"]: entry["why"] for entry in clock if entry["event"] == "dropped"}
    return Result(
        folder=folder.path,
        status=status,
        reason=reason,
        algorithm=swarm.algorithm,
        iterations=end["steps"],
        supply=supply,
        total_supply=total,
        price=Market(swarm.max_price, swarm.gamma).price(total),
        error=error,
        tol=swarm.tol,
        messages=sum(account.messages for account in accounts.values()),
        bytes=sum(account.bytes for account in accounts.values()),
        seconds=_seconds(folder, clock),
        dropped={
            name: f"at step {step}: {accounts[name].error or deaths.get(name) or why.get(name)}"
            for name, step in end["dropped"].items()
        },
        parts=end.get("parts", []),
        joining_range=end.get("joining_range"),
        notes=_notes(folder, end["steps"], [name for name in supply if accounts[name].exposed]),
    )


def _unfinished(swarm: Swarm, clock: list[Entry]) -> Entry:
    """Stands in for the `end` that the orchestrator never logged."""
    dropped: dict[str, int] = {}
    for entry in clock:
        if entry["event"] == "dropped":
            dropped[entry["id"]] = entry["step"]
        for name in entry.get("joined", ()):
            dropped.pop(name, None)
    crashed = bool(clock) and clock[-1]["event"] == "error"
    unended = "the orchestrator's log has no end: the run is still going, or it was killed"
    return {
        "status": "failed" if crashed else "interrupted",
        "reason": f"the orchestrator failed: {clock[-1]['message']}" if crashed else unended,
        "steps": max((entry["step"] + 1 for entry in clock if entry["event"] == "step"), default=0),
        "members": [name for name in swarm.ids if name not in dropped],
        "dropped": dropped,
    }


def _account(folder: RunFolder, name: str) -> _Account:
    account = _Account()
    earlier_lives = (0, 0)
    for entry in read_log(folder, name):
        match entry["event"]:
            case "start":
                earlier_lives = account.messages, account.bytes
                account.ended, account.error = False, None
            case "step" | "end":
                account.supply, account.ended = entry["supply"], entry["event"] == "end"
                account.messages = earlier_lives[0] + entry["messages"]
                account.bytes = earlier_lives[1] + entry["bytes"]
            case "partners":
                account.exposed |= not entry["enough"]
            case "error":
                account.error = entry["message"]
    return account


def _error(swarm: Swarm, costs: Costs | None, supply: dict[str, float]) -> float | None:
    if costs is None or not supply:
        return None
    rows = [row for row, name in enumerate(swarm.ids) if name in supply]
    exact = equilibrium(costs.of(rows), Market(swarm.max_price, swarm.gamma))
    return relative_error(np.array(list(supply.values())), exact.supply)


def _advice(swarm: Swarm, costs: Costs | None, cause: str) -> str:
    tries = []
    if swarm.alpha is not None and costs is not None:
        safe = 0.5 / (costs.q.max() + swarm.gamma)
        if swarm.alpha > safe:
            # Rounded down to a power of two, since more digits would publish the largest Q.
            tries.append(f"--alpha {2.0 ** math.floor(math.log2(safe)):g}")
    if swarm.beta:
        tries.append(f"--beta {0.5 if swarm.beta > 0.5 else 0}")
    chosen = [f"--{name}" for name in ("alpha", "beta") if getattr(swarm, name) is not None]
    advice = [f"try {' '.join(tries)}"] if tries else []
    if chosen:
        advice.append(f"leave out {' and '.join(chosen)}")
    if cause == "limit":
        advice.append("raise --max-iterations")
    return "; " + ", or ".join(advice) if advice else ""


def _seconds(folder: RunFolder, clock: list[Entry]) -> dict[str, float]:
    if not clock:
        return {"startup": 0.0, "iterate": 0.0}
    # A deployment's folder is written long before anything starts.
    launched = clock[0]["time"] if folder.about["command"] == "deploy" else folder.about["started"]
    last = clock[-1]["time"]
    first = next((entry["time"] for entry in clock if entry["event"] == "epoch"), last)
    return {"startup": round(first - launched, 3), "iterate": round(last - first, 3)}


def _notes(folder: RunFolder, steps: int, exposed: list[str]) -> list[str]:
    notes = []
    network = folder.network() if folder.network_file.exists() else None
    if network and network.period and steps > network.period:
        passes = steps / network.period
        notes.append(f"the trace has {network.period} steps and was repeated ({passes:.1f} passes)")
    if exposed:
        notes.append(f"too few masking partners: {listed(exposed)}")
    return notes
