"""Runs modrack in the emulated PC, with its state folder on the disk that loses writes."""

import itertools
import shlex
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from emulator.machine import SHARED, Pc, wait_for

from . import nbd
from .disk import Disk
from .host import STATE
from .plant import Plant
from .survey import READY

STATE_FOLDER = f"/mnt/{STATE}"
EXITED = "modrack has exited"
# In seconds. The PC outlives its disk by this long, and an answer that it gives meanwhile counts.
LAST_ANSWERS = 0.05


class Guest:
    """A site in the PC. When the disk's power is cut, the PC is killed."""

    def __init__(self, plant: Plant, pc: Pc, disk: Disk, binary: Path) -> None:
        self._plant = plant
        self._pc = pc
        self._disk = disk
        self._relays = itertools.count(1)
        self._log = pc.shared / "modrack.log"
        pc.put(binary, "/opt/modrack", 0o755)
        self._plug_disk()

    def mount(self, options: str) -> None:
        # The file is a link into the shared folder, so that a reload needs no command in the PC.
        file = shlex.quote(str(self._plant.config))
        self._pc.output(
            f'mkdir -p "$(dirname {file})"; ln -s {SHARED}/rack.toml {file}\n'
            "until [ -b /dev/vdb ]; do sleep 0.05; done\n"
            f"mount -t ext4 -o {options} /dev/vdb /mnt"
        )

    def kill(self) -> None:
        self._pc.kill()

    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def token_file(self) -> str | None:
        result = self._pc.run(f"cat {STATE_FOLDER}/admin.token")
        assert result.status == 0 or "No such file" in result.output, result.output
        return result.output if result.status == 0 else None

    def write_configuration(self, text: str) -> None:
        (self._pc.shared / "rack.toml").write_text(text)

    def start(self, configuration: str) -> bool:
        self.write_configuration(configuration)
        earlier = len(self.log())
        paths = f"--config {shlex.quote(str(self._plant.config))} --state-dir {STATE_FOLDER}"
        self._pc.start(
            f"exec >>{SHARED}/modrack.log 2>&1; /opt/modrack run {paths} || echo {EXITED}"
        )

        def has_started_or_exited() -> bool:
            if self._disk.is_cut.is_set():
                raise ConnectionError("the power was cut")
            return any(text in self.log()[earlier:] for text in (READY, EXITED))

        wait_for(has_started_or_exited, what="modrack's start", interval=0.01)
        return EXITED not in self.log()[earlier:]

    def connect(self, port: int) -> socket.socket:
        """Reaches a loopback port in the PC, which has no network, through a virtio serial port."""
        name = f"relay{next(self._relays)}"
        self._pc.add_socket(name)
        self._pc.qmp("device_add", {"driver": "virtserialport", "chardev": name, "name": name})
        connection = self._pc.enter_context(self._pc.connect(name))
        device = f"/dev/virtio-ports/{name}"
        # The loop connects again if the rack closes a connection that was idle.
        self._pc.output(
            f"until [ -e {device} ]; do sleep 0.05; done\n"
            f"while socat -t 0 -b 65536 OPEN:{device} TCP:127.0.0.1:{port},nodelay; do :; done &"
        )
        return connection

    def _plug_disk(self) -> None:
        pc = self._pc
        listener = pc.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(str(pc.folder / "disk"))
        listener.listen()
        listener.settimeout(60)

        def serve() -> None:
            try:
                with listener.accept()[0] as connection:
                    nbd.serve(connection, self._disk)
                    time.sleep(LAST_ANSWERS)
                    # This comes before the close, which the PC would see as a disk error.
                    pc.kill()
            except ConnectionError:
                pass
            finally:
                pc.kill()

        server = pc.enter_context(ThreadPoolExecutor(1)).submit(serve)
        pc.callback(server.result)
        pc.callback(pc.kill)
        address = {"type": "unix", "path": "disk"}
        pc.qmp("blockdev-add", {"driver": "nbd", "node-name": "state", "server": address})
        pc.qmp("device_add", {"driver": "virtio-blk-pci", "drive": "state", "write-cache": "on"})
