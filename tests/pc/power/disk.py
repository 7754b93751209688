"""Models a disk whose writes last only after a flush, and keeps a log that can be replayed."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from random import Random

SECTOR = 512
BLOCK = 4096
# ext4 writes its superblock outside the journal, and relies on these two sectors changing together.
SUPERBLOCK = 1024
# In seconds. A flush is slow, so that an answer which did not wait for it reaches its client first.
FLUSH_TIME = 0.005


@dataclass(frozen=True)
class Write:
    offset: int
    data: bytes


@dataclass(frozen=True)
class Flush:
    pass


@dataclass(frozen=True)
class Cut:
    """A power cut, with the parts of the unflushed writes that lasted."""

    kept: list[Write]


# Takes the unflushed writes, and chooses the parts that last.
Keep = Callable[[list[Write]], list[Write]]


def keep_random_part(random: Random, unflushed: list[Write]) -> list[Write]:
    """Keeps anything from none to all of the writes, which may be torn into blocks or sectors."""
    chance = random.choice([0, 0.1, 0.5, 0.5, 0.9, 0.9, 1])
    size = random.choice([None, BLOCK, SECTOR])
    parts = []
    for write in unflushed:
        has_superblock = write.offset <= SUPERBLOCK < write.offset + len(write.data)
        step = len(write.data) if size is None or has_superblock else size
        for at in range(0, len(write.data), step):
            parts.append(Write(write.offset + at, write.data[at : at + step]))
    return [part for part in parts if random.random() < chance]


def keep_nothing(_: list[Write]) -> list[Write]:
    return []


def _apply(image: bytearray, writes: Iterable[Write]) -> None:
    for write in writes:
        image[write.offset : write.offset + len(write.data)] = write.data


class Medium:
    """What is safely on the disk after some entries of the log, and what is only in its cache."""

    def __init__(self, image: bytes) -> None:
        self.flushed = bytearray(image)
        self.unflushed: list[Write] = []

    def take(self, entry: Write | Flush | Cut) -> None:
        if isinstance(entry, Write):
            self.unflushed.append(entry)
        else:
            _apply(self.flushed, entry.kept if isinstance(entry, Cut) else self.unflushed)
            self.unflushed = []


class Disk:
    """A disk that one thread serves while others watch its position and plan its cut.

    The **position** is the number of entries in the log. It is the clock of the whole test.
    """

    def __init__(self, image: bytes) -> None:
        self.size = len(image)
        self.log: list[Write | Flush | Cut] = []
        self.is_cut = threading.Event()
        self._first_image = image
        self._medium = Medium(image)
        self._visible = bytearray(image)
        self._cut_at: int | None = None
        self._lock = threading.Lock()

    @property
    def position(self) -> int:
        return len(self.log)

    def plan_cut(self, entries: int | None) -> None:
        """Cuts the power in place of the entry that follows this many more. None cancels that."""
        with self._lock:
            self._cut_at = None if entries is None else self.position + entries

    def read(self, offset: int, length: int) -> bytes:
        return bytes(self._visible[offset : offset + length])

    def take(self, entry: Write | Flush) -> bool:
        """Carries out a write or a flush. Returns False if the power was cut first."""
        if isinstance(entry, Flush):
            time.sleep(FLUSH_TIME)
        with self._lock:
            if self.position == self._cut_at:
                self.is_cut.set()
            if self.is_cut.is_set():
                return False
            self._medium.take(entry)
            if isinstance(entry, Write):
                _apply(self._visible, [entry])
            self.log.append(entry)
            return True

    def power_on(self, keep: Keep) -> None:
        """Ends a cut. Of the writes since the last flush, only those that `keep` chooses last."""
        cut = Cut(keep(self._medium.unflushed))
        self._medium.take(cut)
        self.log.append(cut)
        self._visible = bytearray(self._medium.flushed)
        self._cut_at = None
        self.is_cut.clear()

    def replay(self, positions: Iterable[int]) -> Iterator[tuple[int, Medium]]:
        """Gives the medium as it was at each position, in rising order."""
        medium, reached = Medium(self._first_image), 0
        for position in sorted(positions):
            for entry in self.log[reached:position]:
                medium.take(entry)
            reached = position
            yield position, medium
