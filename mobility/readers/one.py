"""The ONE simulator's external events: `time CONN host host up|down [interface]`."""

import math
from array import array

import numpy as np

from med_input.errors import shown
from med_input.text import Roster, TextFile
from mobility.readers.words import is_number, number, records
from mobility.recordings import Meetings, followed

_MESSAGE_EVENTS = {"C", "S", "DE", "A", "DR", "R"}


def recognise(file: TextFile) -> bool:
    return any(
        len(words) >= 5
        and (words[1].upper() == "CONN" or (words[1] == "C" and words[2][0].isalpha()))
        and is_number(words[0])
        for _, words in records(file.head)
    )


def read(file: TextFile) -> Meetings:
    roster = Roster(file)
    links: dict[tuple[int, int, str], int] = {}
    events, moments, ups = array("q"), array("d"), array("b")
    for line, words in records(file.lines()):
        action = words[1].upper() if len(words) > 1 else ""
        is_title = not events and action != "CONN" and not is_number(words[0])
        if action in _MESSAGE_EVENTS or is_title:
            continue
        if action != "CONN" or len(words) not in (5, 6):
            raise file.error(line, "expected 'time CONN host host up' or '… down'")
        state = words[4].lower()
        if state not in ("up", "down"):
            raise file.error(line, f"{shown(words[4])} is neither 'up' nor 'down'")
        first, second = roster.index(words[2], line), roster.index(words[3], line)
        if first == second:
            raise file.error(line, f"{shown(words[2])} is in contact with itself")
        link = min(first, second), max(first, second), "".join(words[5:])
        events.append(links.setdefault(link, len(links)))
        moments.append(number(words[0], "time", file, line))
        ups.append(state == "up")
    if not any(ups):
        raise file.error(None, "there is no 'CONN … up' event, so no two hosts ever meet")

    order = np.lexsort((moments, events))
    which, times, up = np.asarray(events)[order], np.asarray(moments)[order], np.asarray(ups)[order]
    # A link stays as an event leaves it until its next event.
    ends = np.where(followed(which), np.roll(times, -1), math.inf)
    return Meetings(
        ids=roster.ids,
        start=float(times.min()),
        end=float(times.max()),
        pairs=np.array([link[:2] for link in links])[which[up > 0]],
        starts=times[up > 0],
        ends=ends[up > 0],
    )
