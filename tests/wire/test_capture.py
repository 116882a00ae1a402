import gzip

import msgpack
import pytest

from med_wire.capture import PATTERN, Capture, Record, Tap
from med_wire.journal import folder_name


def record(folder, steps, captured):
    tap = Tap(folder, "a", captured)
    for step in range(steps):
        tap.add("degree", step, ["b", "c"], b"step %04d" % step)
        tap.add("done", step, [""], b"done")
        tap.flush()
    tap.close()
    return tap


def test_a_bounded_capture_keeps_complete_counts(tmp_path):
    tap = record(tmp_path, steps=1000, captured=2)
    capture = Capture(*tmp_path.glob(PATTERN))
    assert list(capture)[::2] == [Record("a", n, ("b", "c"), b"step %04d" % n) for n in (0, 1)]
    assert capture.complete
    assert capture.counts == {"degree": (2000, 18000), "done": (1000, 4000)}
    assert tap.traffic() == {"messages": 2000, "bytes": 18000}


def test_a_capture_cut_at_any_byte_opens(tmp_path):
    record(tmp_path, steps=6, captured=6)
    (path,) = tmp_path.glob(PATTERN)
    whole, records = path.read_bytes(), list(Capture(path))
    lengths = set()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        capture = Capture(path)
        read = list(capture)
        assert read == records[: len(read)] and not capture.complete
        lengths.add(len(read))
    assert lengths >= set(range(0, 13, 2))


def test_the_steps_around_a_change_and_the_last_are_recorded_within_a_budget(tmp_path):
    tap = Tap(tmp_path, "a", 10)
    for step in range(1000):
        if step in (100, 200, 300):
            tap.mark(step, changes=3)
        tap.add("degree", step, ["b"], b"")
    tap.close()
    capture = Capture(*tmp_path.glob(PATTERN))
    assert [record.step for record in capture] == list(range(10))
    later = [record.step for record in capture.records(around=True)][10:]
    assert later == [98, 99, 100, 101, 198, 199, 200, 201, 998, 999]


def test_a_device_that_restarts_for_ever_leaves_few_files(tmp_path):
    for _ in range(5):
        Tap(tmp_path, "a", 9, lives=2).close()
    assert len(list(tmp_path.glob(PATTERN))) == 2


def test_a_restart_gets_a_file_of_its_own(tmp_path):
    record(tmp_path, 3, 9)
    record(tmp_path, 1, 9)
    assert [len(list(Capture(path))) for path in sorted(tmp_path.glob(PATTERN))] == [6, 2]


def test_a_newer_format_is_refused(tmp_path):
    path = tmp_path / "newer"
    path.write_bytes(gzip.compress(msgpack.packb({"format": 3, "sender": "a", "steps": 1})))
    with pytest.raises(ValueError, match="format 3 needs a newer"):
        list(Capture(path))


def test_any_id_gives_a_safe_folder_of_its_own():
    ids = ["7", ".", "..", "%2E.", "a/b", "a%2Fb", "é", "\0", "x" * 300, "x" * 301]
    names = [folder_name(name) for name in ids]
    assert names[0] == "7" and len(set(names)) == len(ids)
    assert not any("/" in n or "\0" in n or n.startswith(".") or len(n) > 255 for n in names)
