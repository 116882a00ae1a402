"""The run's result and settings, in words."""

import time
from typing import Any

from rich.filesize import decimal

from crowdcache.runfolder import Result, RunFolder

_KINDS = {"run": "real processes", "simulate": "simulated", "deploy": "deployed"}


def overview(folder: RunFolder, result: Result, verdict: str | None) -> dict[str, Any]:
    swarm, reason = folder.swarm, result.reason
    if reason and verdict and reason.startswith(verdict):
        reason = verdict  # the advice after it can name a step size that follows from the largest Q
    devices = _counted(len(swarm.ids), "device")
    return {
        "name": folder.path.resolve().name,
        "status": result.status,
        "headline": _headline(result, devices),
        "reason": reason,
        "labels": [swarm.algorithm, _KINDS[folder.about["command"]]],
        "network": folder.about["network"],
        "figures": _figures(result),
        "settings": list(_settings(folder).items()),
        "notes": result.notes,
    }


def _headline(result: Result, devices: str) -> str:
    steps = _counted(result.iterations, "step")
    if result.converged:
        return f"{_counted(len(result.supply), 'device')} reached the equilibrium in {steps}"
    if result.status == "not_converged":
        return f"{devices} did not converge in {steps}"
    ending = "failed" if result.status == "failed" else "was interrupted"
    return f"A run of {devices} {ending} after {steps}"


def _figures(result: Result) -> list[tuple[str, str, str]]:
    """A label, a value and a remark for each tile."""
    known, seconds = bool(result.supply), result.seconds
    sellers = sum(supply > 0 for supply in result.supply.values())
    error = "unknown" if result.error is None else f"{result.error:.2g}".replace("e-0", "e-")
    return [
        ("Price", f"{result.price:.4g}" if known else "unknown", "per GB"),
        (
            "Total supply",
            f"{result.total_supply:,.1f} GB" if known else "unknown",
            f"from {_counted(sellers, 'seller')}",
        ),
        ("Error", error, f"tolerance {result.tol:g}"),
        ("Traffic", decimal(result.bytes), _counted(result.messages, "message")),
        ("Time", f"{seconds['iterate']:,.1f} s", f"after {seconds['startup']:.1f} s to start"),
    ]


def _settings(folder: RunFolder) -> dict[str, str]:
    swarm, about = folder.swarm, folder.about
    chosen = {"Step size α": swarm.alpha, "Momentum β": swarm.beta}
    links = f"{about['transport']}, {'encrypted' if swarm.keys else 'not encrypted'}"
    return {
        "Algorithm": swarm.algorithm,
        **{label: f"{value:g}" for label, value in chosen.items() if value is not None},
        "Price": f"{swarm.max_price:g} − {swarm.gamma:g} × total supply",
        "Costs": "drawn as in the paper" if about["drawn"] else "from a file",
        "Transport": links if about["transport"] else "none: one process",
        **({"Message loss": f"{swarm.drop * 100:g}%"} if swarm.drop else {}),
        "Step limit": f"{swarm.max_iterations:,}",
        "Created": time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(about["started"])),
    }


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
