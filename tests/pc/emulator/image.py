"""Builds the PC's disk, boots it once, and starts every later PC from the saved state."""

import functools
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .cache import SUITE, cached
from .machine import BOOT_TIMEOUT, QEMU, SHARED, Pc, hardware, wait_for


def _build(folder: Path) -> None:
    subprocess.run([SUITE / "image/build", folder], check=True, stdin=subprocess.DEVNULL)


def _boot_and_save(image: Path, folder: Path) -> None:
    # The saved memory is only good with the disk as it was at that moment, so it gets its own.
    subprocess.run(["cp", "--sparse=always", *image.iterdir(), folder], check=True)
    with Pc(folder, _root_disk(folder, "cache=unsafe")) as pc, pc.closed_on_failure():
        # The agent starts last, so its first answer means that the boot is complete.
        script = f"mkdir {SHARED} && systemctl is-system-running --wait && sync"
        assert pc.call(script, BOOT_TIMEOUT) == 0, "the PC did not boot cleanly"
        pc.qmp("stop")
        pc.qmp("migrate-set-parameters", {"max-bandwidth": 1 << 40})
        pc.qmp("migrate", {"uri": f"exec:cat >{shlex.quote(str(folder / 'state'))}"})
        wait_for(lambda: pc.qmp("query-migrate")["status"], "completed", "saving the PC")


def _root_disk(folder: Path, setting: str) -> list[str]:
    path = str(folder / "root.img").replace(",", ",,")
    return ["-drive", f"if=none,id=root,format=raw,file={path},{setting}"]


@functools.cache
def _booted() -> Path:
    recipe = [SUITE / "bootstrap", *sorted((SUITE / "image").iterdir())]
    image = cached("image", recipe, _build)
    version = subprocess.check_output([QEMU, "--version"], text=True)
    inputs = [image.name, version, *hardware()]
    return cached("booted", inputs, functools.partial(_boot_and_save, image))


def start_pc(options: Sequence[str] = ()) -> Pc:
    """Returns a PC that has just booted. What it writes to its root disk is lost with it.

    `options` go to QEMU. They cannot add a device, but QMP can plug one in afterwards.
    """
    folder = _booted()
    state = f"exec:cat {shlex.quote(str(folder / 'state'))}"
    pc = Pc(folder, [*_root_disk(folder, "snapshot=on"), "-incoming", state, *options])
    with pc.closed_on_failure():
        wait_for(lambda: pc.qmp("query-status")["status"], "paused", "loading", interval=0.02)
        pc.qmp("cont")
        pc.mount_shared()
    return pc
