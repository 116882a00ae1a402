"""Traces drawn at random and written in each layout that has no header, with their right ids."""

import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

EPOCH = 1_600_000_000


@dataclass
class Invented:
    text: str
    ids: set[str]
    title: str | None
    """How the description must name its format; None if it must not be read as a trace."""


class Crowd:
    """Some devices, of a size, numbering, clock and order of rows that are left to chance."""

    def __init__(self, rng: random.Random, most_rows: int) -> None:
        self.rng = rng
        count, first = rng.choice((4, 9, 40, 128)), rng.choice((0, 1, 1, 1400))
        self.ids = list(range(first, first + count))
        self.rows = rng.choice((8, 30, most_rows // 4, most_rows))
        self.start = rng.choice((0, 0, 20_000, EPOCH))
        self.tick = rng.choice((1, 20, 300))
        self.delimiter = rng.choice(" \t,")

    def contacts(self) -> list[tuple[int, int, int, int]]:
        """Two ids, a start and an end."""
        rng, rows = self.rng, []
        slots = rng.choice((self.rows // 4, self.rows * 10))
        for _ in range(self.rows):
            start = self.start + self.tick * rng.randrange(slots)
            rows.append((*rng.sample(self.ids, 2), start, start + rng.choice((0, 7, 120, 900))))
        if rng.random() < 0.5:
            rows = [(min(row[:2]), max(row[:2]), *row[2:]) for row in rows]
        return sorted(rows, key=rng.choice((lambda row: row, lambda row: row[2])))

    def fixes(self) -> list[tuple[int, int, float, float]]:
        """An id, a time, x and y."""
        rng, digits = self.rng, self.rng.choice((None, 2))
        rows = []
        for device in self.ids:
            x, y = rng.uniform(100, 900), rng.uniform(100, 900)
            for step in range(max(self.rows // len(self.ids), 2)):
                x, y = x + rng.uniform(-3, 3), y + rng.uniform(-3, 3)
                time = self.start + step * self.tick
                rows.append((device, time, round(x, digits), round(y, digits)))
        return sorted(rows, key=rng.choice((lambda row: row, lambda row: row[1])))

    def text(self, rows: Iterable[Iterable[object]], delimiter: str | None = None) -> str:
        return "".join((delimiter or self.delimiter).join(map(str, row)) + "\n" for row in rows)


def _met(rows) -> set[str]:
    return {str(end) for row in rows for end in row[:2]}


def _date(time: int) -> str:
    return f"{datetime.fromtimestamp(time % EPOCH + EPOCH, UTC):%Y-%m-%d %H:%M:%S}"


def t_i_j(crowd: Crowd) -> Invented:
    rows = sorted(crowd.contacts(), key=lambda row: row[2])
    return Invented(crowd.text((t, i, j) for i, j, t, _ in rows), _met(rows), "a contact list")


def t_i_j_groups(crowd: Crowd) -> Invented:
    rows = sorted(crowd.contacts(), key=lambda row: row[2])
    group = crowd.rng.choice((lambda i: i % 3, lambda i: "ABC"[i % 3]))
    text = crowd.text((t, i, j, group(i), group(j)) for i, j, t, _ in rows)
    return Invented(text, _met(rows), "a contact list")


def i_j_t(crowd: Crowd) -> Invented:
    rows = crowd.contacts()
    return Invented(crowd.text(row[:3] for row in rows), _met(rows), "a contact list")


def i_j_weight_t(crowd: Crowd) -> Invented:
    rows = crowd.contacts()
    return Invented(crowd.text((i, j, 1, t) for i, j, t, _ in rows), _met(rows), "a contact list")


def i_j_start_end(crowd: Crowd) -> Invented:
    rows = crowd.contacts()
    return Invented(crowd.text(rows), _met(rows), "i j start end")


def i_j_start_duration(crowd: Crowd) -> Invented:
    return Invented(
        crowd.text((i, j, t, end - t) for i, j, t, end in crowd.contacts()), set(), None
    )


def i_j_start_end_duration(crowd: Crowd) -> Invented:
    return Invented(crowd.text((*row, row[3] - row[2]) for row in crowd.contacts()), set(), None)


def t_i_j_strength(crowd: Crowd) -> Invented:
    sign = crowd.rng.choice((-1, 1))
    rows = ((t, i, j, sign * crowd.rng.randint(40, 99)) for i, j, t, _ in crowd.contacts())
    return Invented(crowd.text(rows), set(), None)


def haggle(crowd: Crowd) -> Invented:
    rows, last = [], {}
    for i, j, start, end in crowd.contacts():
        count, ended = last.get((i, j), (0, start))
        rows.append((i, j, start, end, count + 1, start - ended))
        last[i, j] = count + 1, end
    return Invented(crowd.text(rows), _met(rows), "Haggle")


def weighted_edges(crowd: Crowd) -> Invented:
    pairs = dict.fromkeys(row[:2] for row in crowd.contacts())
    most = crowd.rng.choice((1, 5, 100))
    return Invented(crowd.text((*pair, crowd.rng.randint(1, most)) for pair in pairs), set(), None)


def one_movement(crowd: Crowd) -> Invented:
    rows = sorted(crowd.fixes(), key=lambda row: row[1])
    bounds = (rows[0][1], rows[-1][1], 0, 1000, 0, 1000, 0, 0)[: crowd.rng.choice((6, 8))]
    text = crowd.text([bounds, *((t, device, x, y) for device, t, x, y in rows)], " ")
    return Invented(text, set(map(str, crowd.ids)), "the ONE's movements")


def id_t_x_y(crowd: Crowd) -> Invented:
    height = crowd.rng.choice(((), (0,), (0, 1.5)))
    return Invented(crowd.text((*row, *height) for row in crowd.fixes()), set(), None)


def t_id_x_y(crowd: Crowd) -> Invented:
    return Invented(crowd.text((t, i, x, y) for i, t, x, y in crowd.fixes()), set(), None)


def id_x_y(crowd: Crowd) -> Invented:
    rows = {device: (device, x, y) for device, _, x, y in crowd.fixes()}
    return Invented(crowd.text(rows.values()), set(), None)


def bonnmotion(crowd: Crowd) -> Invented:
    paths, most = {}, crowd.rng.choice((2, 3, 50))
    for device, t, x, y in crowd.fixes():
        paths.setdefault(device, []).extend((float(t - crowd.start), float(x), float(y)))
    rows = (path[: 3 * crowd.rng.randint(most // 2, most)] for path in paths.values())
    return Invented(crowd.text(rows, " "), set(map(str, range(len(paths)))), "BonnMotion")


def t_drive(crowd: Crowd) -> Invented:
    rows = ((i, _date(t), 116 + x / 1e4, 39 + y / 1e4) for i, t, x, y in crowd.fixes())
    return Invented(crowd.text(rows, ","), set(map(str, crowd.ids)), "T-Drive")


def rome(crowd: Crowd) -> Invented:
    rows = (
        (i, f"{_date(t)}.25+01", f"POINT({41 + y / 1e4} {12 + x / 1e4})")
        for i, t, x, y in crowd.fixes()
    )
    return Invented(crowd.text(rows, ";"), set(map(str, crowd.ids)), "Rome")


WRITERS: tuple[Callable[[Crowd], Invented], ...] = (
    *(t_i_j, t_i_j_groups, i_j_t, i_j_weight_t, i_j_start_end, haggle),
    *(i_j_start_duration, i_j_start_end_duration, t_i_j_strength, weighted_edges),
    *(one_movement, id_t_x_y, t_id_x_y, id_x_y, bonnmotion, t_drive, rome),
)
