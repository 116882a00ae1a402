"""However a file is damaged, it is either read or refused in one line."""

import random
from itertools import islice

import numpy as np
import pytest

from med_input import InputError
from tests.mobility import test_contacts, test_movement, test_positions
from tests.mobility.test_movement import car, fcd

ROUNDS = 60
FILES = {
    "positions": test_positions.CLEAN,
    "gps": "id,time,lat,lon\na,2024-03-05 10:00,52.5,13.4\nb,2024-03-05 10:00,52.5,13.401\n"
    "a,05/03/2024 10:01:30,52.501,13.4\n",
    "ns-2": test_movement.NS2,
    "bonnmotion": test_movement.BONNMOTION,
    "sumo": fcd(car(0, 0), car(9, 0, 9) + car(5, 5, tag="person"), car(20, 0, 11)),
    "one": test_contacts.ONE,
    "contacts": "20 1 2\n20 2 3\n60 3 1\n",
    "dataset": test_contacts.as_json(test_contacts.GRAPHS[:2]),
}
SLIPS = ["", "", *"\n\t ,;.-\"'#:/09[]{}<é²", "nan", "1e308", "1e-320", "null", "9" * 30]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_damage_never_crashes_a_reader(load, name):
    rng, refused = random.Random(name), 0
    for _ in range(ROUNDS):
        text = FILES[name]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(SLIPS) + text[at + rng.choice((0, 1, 1, 4, 30)) :]
        options = {"agents": rng.choice((None, 1, 2)), "step_seconds": rng.choice((None, 7))}
        try:
            network = load(text, "positions" if name == "positions" else "trace", **options)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
            continue
        for frame in islice(network.frames(), 5):
            assert (frame.links[:, 0] < frame.links[:, 1]).all()
            assert frame.positions is None or not np.isinf(frame.positions).any()
    assert 0 < refused < ROUNDS
