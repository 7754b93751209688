"""Cuts the power under a rack, on a disk that really loses the writes which were not flushed.

POWER_CUTS and POWER_STATES give the number of cuts and of replayed states, and POWER_SEED the seed.
"""

import functools
import itertools
import math
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from random import Random

from harness.bench import Bench
from power.disk import keep_nothing, keep_random_part
from power.oracle import LOST
from power.plant import MODBUS_RANGE, Plant
from power.replay import choose_positions, replay
from power.series import RELOAD, RESTORE, START, WRITES, Series

CUTS = int(os.environ.get("POWER_CUTS", "5"))
STATES = int(os.environ.get("POWER_STATES", "300"))
SEED = int(os.environ.get("POWER_SEED", "1"))
# A part of the cuts and states goes to restores of over 1 MB, which are slow to check.
LARGE_CUTS, LARGE_STATES = math.ceil(CUTS / 10), math.ceil(STATES / 20)
# After this many cuts the test takes an empty disk, so that first starts are tested too.
CUTS_PER_DISK = 10


def cut_and_replay(
    plant: Plant, binary: Path, megabytes: int, aims: Sequence[str], cuts: int, states: int
) -> Counter[str]:
    """Fails at the first disk that shows a fault. Prints and returns the counts."""
    random = Random(SEED)
    keep = functools.partial(keep_random_part, random)
    next_aims = itertools.cycle(aims)
    counts: Counter[str] = Counter()
    for done in range(0, cuts, CUTS_PER_DISK):
        goal = min(done + CUTS_PER_DISK, cuts)
        series = Series(plant, binary, megabytes, random)
        series.run(list(itertools.islice(next_aims, goal - done)), keep)
        assert not series.faults, "\n".join(series.faults)
        share = states * goal // cuts - states * done // cuts
        positions = choose_positions(series, aims, share, random)
        faults = list(itertools.islice(replay(series, positions, keep), 5))
        assert not faults, "\n".join(faults)
        counts += series.counts
        counts["writes and flushes in the log"] += series.disk.position
        counts.update(f"cuts during {series.phase(position)}" for position in series.cuts)
        counts.update(f"states during {series.phase(position)}" for position in positions)
        print(f"\n{goal} of {cuts} cuts:", dict(sorted(counts.items())), flush=True)
    return counts


def test_cuts_lose_nothing_that_was_promised(bench: Bench, binary: Path) -> None:
    aims = (RESTORE, START, RELOAD, WRITES)
    plant = Plant(bench, restored_modules=3)
    counts = cut_and_replay(plant, binary, 16, aims, CUTS - LARGE_CUTS, STATES - LARGE_STATES)
    assert counts["acknowledged writes"]
    for phase in aims:
        assert counts[f"states during {phase}"]
    for phase in (RESTORE, RELOAD):
        assert counts[f"cuts during {phase}"]


def test_a_cut_in_a_large_restore_leaves_each_module_whole(bench: Bench, binary: Path) -> None:
    plant = Plant(bench, restored_modules=120)
    counts = cut_and_replay(plant, binary, 64, [RESTORE], LARGE_CUTS, LARGE_STATES)
    assert counts[f"cuts during {RESTORE}"] == LARGE_CUTS


def test_a_disk_that_is_never_flushed_loses_acknowledged_writes(bench: Bench, binary: Path) -> None:
    """This is the control. With `nobarrier`, an fsync returns without a flush of the disk."""
    series = Series(Plant(bench, restored_modules=3), binary, 16, Random(SEED), "nobarrier")
    series.run([WRITES], keep_nothing)
    loss = f"{LOST}: {MODBUS_RANGE.item} "
    assert any(loss in fault for fault in series.faults), series.faults
    [fault] = replay(series, series.cuts, keep_nothing)
    assert loss in fault
