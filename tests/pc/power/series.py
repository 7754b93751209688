"""Takes one disk through a series of power cuts, while clients write, restore and reload."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from random import Random

from emulator.image import start_pc
from emulator.machine import wait_for

from .clients import Api, Modbus
from .disk import Disk, Keep
from .guest import Guest
from .host import Host
from .oracle import PARTLY_RESTORED, Change, History, Values
from .plant import (
    API_RANGE,
    MODBUS_RANGE,
    OPERATOR_RANGE,
    PERIODIC_RANGE,
    WRITTEN,
    Plant,
    Range,
)
from .survey import CONFIGURATION, SOUND, STORE, TOKEN, NewToken, Restorable, Survey, survey

# What the rack is doing at a cut. Other clients also write, except beside large restores.
START, WRITES, RESTORE, RELOAD = "a start", "writes only", "a restore", "a reload"
# The versions that the backups have. No client writes these.
BACKUP_VERSIONS = (60001, 60002, 60003, 60004)
# How many times the operator restores and reloads before the cut is planned.
ROUNDS, LARGE_ROUNDS = 2, 4
# A guess at the length of the first start in the log.
FIRST_START_ENTRIES = 100


@dataclass
class Span:
    """The positions, both included, between which the rack was doing something."""

    phase: str
    first: int
    last: int


def make_backups(plant: Plant) -> dict[int, bytes]:
    """Lets a rack on the host make a backup of each version, with only the restored modules."""
    with Host(plant) as host:
        api = survey(plant, host).api
        backups = {}
        for version in BACKUP_VERSIONS:
            for registers in plant.restored:
                assert api.write(registers, version)
            backups[version] = api.demand("GET", "/api/v1/backup")
        return backups


class Series:
    """Starts from an empty disk. `faults` collects what the starts after the cuts have found."""

    def __init__(
        self, plant: Plant, binary: Path, megabytes: int, random: Random, mount: str = "defaults"
    ) -> None:
        self.plant = plant
        with Host(plant) as host:
            self.disk = Disk(host.empty_disk(megabytes))
        self.history = History()
        self.spans: list[Span] = []
        self.cuts: list[int] = []
        self.faults: list[str] = []
        self.counts: Counter[str] = Counter()
        self._binary = binary
        self._random = random
        self._mount = mount
        self._backups = make_backups(plant)
        self._versions = {one.item: itertools.count(1) for one in (*WRITTEN, *plant.restored)}
        self._configurations = itertools.count(2)
        self._lengths = {START: FIRST_START_ENTRIES}
        self._present: dict[str, object] = {}

        empty: dict[str, object] = {STORE: SOUND, TOKEN: None, CONFIGURATION: None}
        empty |= {one.item: 0 for one in WRITTEN}
        empty |= {one.item: Restorable(0, 0) for one in plant.restored}
        self.history.add(Change(empty, sent=0, safe=0))
        self.history.add(Change({TOKEN: NewToken(), CONFIGURATION: 1}, sent=0))

    def run(self, aims: Sequence[str], keep: Keep) -> None:
        """Makes one cut in each of these phases, and checks the start that follows the last."""
        for aim in aims:
            self._run_pc(aim)
            self.cuts.append(self.disk.position)
            self.disk.power_on(keep)
        self._run_pc(None)

    def phase(self, position: int) -> str:
        """Returns what the rack was doing. Where two phases meet, it is the later one."""
        spans = (span for span in reversed(self.spans) if span.first <= position <= span.last)
        return next((span.phase for span in spans), WRITES)

    def judge(self, found: Values, position: int) -> list[str]:
        """Returns the broken promises. A large restore may be cut short, which is only counted."""
        faults = self.history.judge(found, position)
        if self.plant.restores_at_once:
            return faults
        others = [fault for fault in faults if not fault.startswith(PARTLY_RESTORED)]
        self.counts["states with only some modules restored"] += others != faults
        return others

    def _run_pc(self, aim: str | None) -> None:
        """Boots, checks what the last cut has left, and works until the next cut, if any."""
        with start_pc() as pc, pc.closed_on_failure():
            guest = Guest(self.plant, pc, self.disk, self._binary)
            try:
                with self._until_cut():
                    first = self.disk.position
                    with self._doing(START, aim):
                        guest.mount(self._mount)
                        started = survey(self.plant, guest)
                    made = self._note_start(started, first)
                    if aim:
                        self._work(guest, started, made, WRITES if aim == START else aim)
                assert "panicked" not in guest.log()
            except BaseException as error:
                error.add_note("modrack.log:\n" + guest.log()[-5000:])
                raise

    def _note_start(self, started: Survey, position: int) -> Change:
        """Judges what a start found. Returns the change that the start itself has made."""
        found = started.found
        faults = self.judge(found, position)
        self.faults += (f"after cut {len(self.cuts)}: {fault}" for fault in faults)
        # What one start has brought back, no later cut may lose.
        self.history.add(Change(found, sent=position, safe=position))
        self._present = dict(found)
        made = {TOKEN: started.token, CONFIGURATION: found[CONFIGURATION] or 1}
        return self.history.add(Change(made, sent=position))

    def _work(self, guest: Guest, started: Survey, start: Change, aim: str) -> None:
        api, ports = started.api, self.plant.ports
        self._settle(api, start)
        pumps, meters = (Modbus(guest.connect(ports[name])) for name in ("pumps", "meters"))
        second_api = Api(guest.connect(ports["api"]), started.token.strip())

        def scada() -> None:
            self._write(pumps, MODBUS_RANGE)
            self._write(meters, PERIODIC_RANGE)

        def repeat(step: Callable[[], object]) -> None:
            with self._until_cut():
                while True:
                    step()

        # While a large backup is being sent, the other clients' writes would fill the log, and
        # hardly any cut would fall among the restore's own writes.
        is_large = not self.plant.restores_at_once
        steps = () if is_large else (scada, lambda: self._write(second_api, API_RANGE))
        rounds = LARGE_ROUNDS if is_large else ROUNDS
        with ThreadPoolExecutor() as pool:
            clients = [pool.submit(repeat, step) for step in steps]
            try:
                with self._until_cut():
                    for number in itertools.count():
                        for client in clients:
                            if client.done():
                                client.result()
                        self._operate(guest, api, aim if number >= rounds else None)
            finally:
                if not self.disk.is_cut.is_set():
                    guest.kill()
                errors = [error for client in clients if (error := client.exception())]
        if errors:
            raise errors[0]

    def _operate(self, guest: Guest, api: Api, aim: str | None) -> None:
        with self._doing(RESTORE, aim):
            self._restore(api)
        with self._doing(WRITES, aim):
            # This write ends the module's hold.
            registers = self._random.choice(self.plant.restored)
            version = next(self._versions[registers.item])
            change = self._send({registers.item: Restorable(version, 0)})
            if api.write(registers, version):
                self._answer(change, "acknowledged writes")
            for _ in range(2):
                self._write(api, OPERATOR_RANGE)
        with self._doing(RELOAD, aim):
            version = next(self._configurations)
            guest.write_configuration(self.plant.text(version))
            change = self._send({CONFIGURATION: version})
            api.demand("POST", "/-/reload")
            self.counts["reloads"] += 1
            self._settle(api, change)

    def _restore(self, api: Api) -> None:
        modules = self.plant.restored
        present = [self._present[one.item] for one in modules]
        in_use = {value.version for value in present if isinstance(value, Restorable)}
        # Every register changes, so every register must be held.
        version = self._random.choice([one for one in BACKUP_VERSIONS if one not in in_use])
        values = {one.item: Restorable(version, one.count) for one in modules}
        change = self._send(values, is_restore=True)
        names = "&".join(f"module={one.module}" for one in modules)
        # On a very busy machine the save can take too long, and the rack then refuses the restore.
        request = ("POST", f"/api/v1/restore?{names}", self._backups[version])
        wait_for(lambda: api.send(*request)[0], 200, "the status of a restore")
        self._answer(change, "restores")
        self._present |= values

    def _settle(self, api: Api, change: Change) -> None:
        """A start or reload does not wait for the disk, but a later acknowledged write does."""
        wait_for(lambda: self._write(api, OPERATOR_RANGE), what="an acknowledged write")
        change.safe = self.disk.position

    def _write(self, client: Api | Modbus, registers: Range) -> bool:
        version = next(self._versions[registers.item])
        change = self._send({registers.item: version})
        is_done = client.write(registers, version)
        if is_done and registers != PERIODIC_RANGE:
            self._answer(change, "acknowledged writes")
        return is_done

    def _send(self, values: Values, is_restore: bool = False) -> Change:
        return self.history.add(Change(values, sent=self.disk.position, is_restore=is_restore))

    def _answer(self, change: Change, kind: str) -> None:
        change.safe = self.disk.position
        self.counts[kind] += 1

    @contextmanager
    def _doing(self, phase: str, aim: str | None) -> Iterator[None]:
        """Records a phase. If it is the aim, plans a cut within the length that it last had."""
        if self.disk.is_cut.is_set():
            raise ConnectionError("the power was cut")
        first = self.disk.position
        if phase == aim:
            self.disk.plan_cut(self._random.randrange(self._lengths[phase] + 1))
        try:
            yield
            self._lengths[phase] = self.disk.position - first
        finally:
            self.disk.plan_cut(None)
            self.spans.append(Span(phase, first, self.disk.position))

    @contextmanager
    def _until_cut(self) -> Iterator[None]:
        """Ends the block quietly if it fails because the PC has lost its power."""
        try:
            yield
        except (ConnectionError, HTTPException):
            if not self.disk.is_cut.is_set():
                raise
