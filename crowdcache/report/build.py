"""From a run folder to its page."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from crowdcache.report.frames import frames, targets, withheld
from crowdcache.report.histories import Histories
from crowdcache.report.numbers import SUPPLY_DIGITS, all_rounded
from crowdcache.report.overview import overview
from crowdcache.report.page import render
from crowdcache.report.privacy import privacy
from crowdcache.report.scene import Scene
from crowdcache.report.timeline import Timeline, thinned
from crowdcache.runfolder import RunFolder, load_result
from med_agent.game import Market
from med_input import InputError

MOST_BYTES = 9_500_000
_FEWEST_FRAMES = 4


def write_report(folder: RunFolder, out: Path | None = None, audit: bool = True) -> Path:
    """Write the page to `out`, by default `report.html` in the folder, and return its path."""
    out = out or folder.path / "report.html"
    if out.is_dir() or not out.parent.is_dir():
        cause = "is a folder" if out.is_dir() else "is in a folder that does not exist"
        raise InputError(f"--out {out} {cause}")
    out.write_bytes(build_page(folder, audit))
    return out


def build_page(folder: RunFolder, audit: bool = True, most_bytes: int = MOST_BYTES) -> bytes:
    """The page, with as many steps as fit in `most_bytes`."""
    result = load_result(folder)
    timeline = Timeline.read(folder, result)
    contents = {
        "overview": overview(folder, result, timeline.verdict),
        "iterations": result.iterations,
        "privacy": privacy(folder, audit),
        **_replay(folder, timeline),
    }
    while len(page := render(contents)) > most_bytes and len(contents["frames"]) > _FEWEST_FRAMES:
        by_step = {frame["step"]: frame for frame in contents["frames"]}
        kept = thinned(list(by_step), len(by_step) * 2 // 3, timeline.faults)
        contents["frames"] = [by_step[step] for step in kept]
    return page


def _replay(folder: RunFolder, timeline: Timeline) -> dict[str, Any]:
    swarm, costs, network = folder.swarm, folder.costs(), folder.network()
    market = Market(swarm.max_price, swarm.gamma)
    histories = Histories(folder, timeline)
    scene = Scene.replay(network, timeline.steps, histories.members)
    target = targets(histories, costs, market)
    hidden = withheld(histories.supply, target, costs)
    return {
        "ids": swarm.ids,
        "tolerance": swarm.tol,
        "exact": costs is not None,
        "target": all_rounded(target[-1].tolist(), SUPPLY_DIGITS),
        "map": {"size": scene.size, "metresPerUnit": scene.metres_per_unit, "turned": scene.turned},
        "frames": list(frames(timeline.steps, histories, scene, target, hidden, market)),
        "faults": [asdict(fault) for fault in timeline.faults],
        "logs": [[asdict(line) for line in lines] for lines in histories.lines],
    }
