"""Adds the price and the error to a run's progress, where the operator can know them.

It only reads the run folder. Nothing that it works out goes back to the swarm.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crowdcache.forecast import already_there, forecast
from crowdcache.progress import Note, Progress, Watcher
from crowdcache.runfolder import RunFolder
from crowdcache.runfolder.logs import latest_step
from crowdcache.runfolder.yardstick import Reading, Readings

SECONDS = 1.0
STALE_SECONDS = 3.0
MOST_TIME = 0.02
"""The share of its time that the operator's process may spend on readings."""


class Gauge:
    """A watcher that passes all on to `watch`. Call `attach` once the run has its folder."""

    def __init__(self, watch: Watcher) -> None:
        self._watch = watch
        self._folder: RunFolder | None = None
        self._readings: Readings | None = None
        self._reading = Reading()
        self._due = time.monotonic() + SECONDS
        self._errors: list[dict[str, Any]] = []
        self._unsaid = [forecast, already_there]
        """Each has its say once at most."""
        self._began = self._read_at = 0.0

    def attach(self, folder: RunFolder) -> None:
        self._folder = folder

    def __call__(self, news: Progress | str) -> None:
        if isinstance(news, Progress):
            self._began = self._began or (time.monotonic() if news.step else 0.0)
            if self._folder and news.step and time.monotonic() >= self._due:
                first, started = self._readings is None, time.thread_time()
                self._read(self._folder, news)
                spent = 0.0 if first else time.thread_time() - started  # the first also imports
                self._due = time.monotonic() + max(SECONDS, spent / MOST_TIME)
            if time.monotonic() - self._read_at < STALE_SECONDS:
                news = replace(news, price=self._reading.price, error=self._reading.error)
        self._watch(news)

    def _read(self, folder: RunFolder, news: Progress) -> None:
        step, offers = (news.step - 1, news.offers()) if news.offers else _logged(folder, news)
        if len(offers) != news.devices:
            return
        self._readings = self._readings or Readings(folder)
        if self._readings.timeline:
            self._readings.timeline.update()
        rows = [folder.swarm.rows[name] for name in offers]
        self._reading = self._readings.at(step, rows, np.array(list(offers.values())))
        self._read_at = time.monotonic()
        if self._unsaid and folder.swarm.stops_itself:
            self._errors.append({"step": step, "error": self._reading.error})
            for remark in list(self._unsaid):
                if sentence := remark(self._errors, folder.swarm, time.monotonic() - self._began):
                    self._unsaid.remove(remark)
                    self._watch(Note(sentence))


def _logged(folder: RunFolder, news: Progress) -> tuple[int, Mapping[str, Any]]:
    """The latest offers of the devices that are there."""
    entries = {name: latest_step(folder, name) for name in folder.swarm.present(news.step)}
    latest = sorted(((e["step"], n, e["supply"]) for n, e in entries.items() if e), reverse=True)
    offers = {name: supply for _, name, supply in latest[: news.devices]}  # the rest were lost
    return latest[0][0] if latest else 0, {name: offers[name] for name in entries if name in offers}
