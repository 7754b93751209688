"""Checks that the power-cut test's disk loses what it may, and that its oracle sees each fault."""

from random import Random

import pytest

from power.disk import BLOCK, SECTOR, Disk, Flush, Write, keep_nothing, keep_random_part
from power.oracle import LOST, PARTLY_RESTORED, WRONG, Change, History
from power.plant import API_RANGE, MODBUS_RANGE, PERIODIC_RANGE


def test_a_cut_keeps_flushed_writes_and_refuses_later_ones() -> None:
    disk = Disk(b"...")
    disk.plan_cut(3)
    entries = (Write(0, b"a"), Flush(), Write(1, b"b"), Flush())
    assert [disk.take(entry) for entry in entries] == [True, True, True, False]
    assert disk.read(0, 3) == b"ab."
    disk.power_on(keep_nothing)
    assert disk.read(0, 3) == b"a.."
    states = [(bytes(one.flushed), len(one.unflushed)) for _, one in disk.replay(range(5))]
    assert states == [(b"...", 0), (b"...", 1), (b"a..", 0), (b"a..", 1), (b"a..", 0)]


def test_a_cut_tears_every_write_but_the_superblock() -> None:
    random = Random(1)
    writes = [Write(0, bytes(BLOCK)), Write(BLOCK, bytes(2 * BLOCK))]
    parts = [part for _ in range(100) for part in keep_random_part(random, writes)]
    assert {len(part.data) for part in parts if part.offset < BLOCK} == {BLOCK}
    assert {len(part.data) for part in parts if part.offset >= BLOCK} == {SECTOR, BLOCK, 2 * BLOCK}


def test_only_whole_data_in_its_own_place_has_a_version() -> None:
    assert [API_RANGE.version(API_RANGE.words(one)) for one in (0, 1, 60004)] == [0, 1, 60004]
    torn = API_RANGE.words(7)[:1000] + API_RANGE.words(6)[1000:]
    assert API_RANGE.version(torn) == "version 7 in 1000 registers only"
    assert MODBUS_RANGE.version(PERIODIC_RANGE.words(7)) != 7


@pytest.mark.parametrize(
    ("cut", "a", "b", "faults"),
    [
        (10, 0, 0, []),
        (10, 1, 0, [WRONG]),
        (19, 0, 0, []),
        (19, 1, 0, []),
        (20, 0, 0, [LOST]),
        (20, "torn", 0, [WRONG]),
        (35, 1, 0, []),
        (35, 2, 2, []),
        (35, 1, 2, [PARTLY_RESTORED]),
        (40, 1, 0, [LOST, LOST]),
    ],
)
def test_the_oracle_names_each_fault(cut: int, a: object, b: object, faults: list[str]) -> None:
    history = History()
    history.add(Change({"a": 0, "b": 0}, sent=0, safe=0))
    history.add(Change({"a": 1}, sent=10, safe=20))
    history.add(Change({"a": 2, "b": 2}, sent=30, safe=40, is_restore=True))
    assert [fault.split(":")[0] for fault in history.judge({"a": a, "b": b}, cut)] == faults
