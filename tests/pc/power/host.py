"""Runs modrack on the host, on a state folder that is taken from a disk image."""

import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from emulator.machine import TIMEOUT, wait_for
from harness.bench import HOST, run_tool
from harness.rack import BINARY

from .disk import BLOCK, Write
from .plant import Plant
from .survey import READY

# The name of the state folder in the root of the disk.
STATE = "state"


def write_image(path: Path, flushed: bytearray, kept: list[Write]) -> None:
    with path.open("wb") as image:
        image.write(flushed)
        for write in kept:
            image.seek(write.offset)
            image.write(write.data)


class Host(ExitStack):
    """A site on the host. Its files are in memory, because a sync there costs nothing."""

    def __init__(self, plant: Plant) -> None:
        super().__init__()
        self._plant = plant
        folder = tempfile.TemporaryDirectory(prefix="modrack-replay-", dir="/dev/shm")
        self._folder = Path(self.enter_context(folder))
        self.image = self._folder / "disk.img"
        self.log = self._folder / "modrack.log"

    def empty_disk(self, megabytes: int) -> bytes:
        """Returns an image with ext4's usual features, which the kernel need not finish."""
        options = ["-t", "ext4", "-T", "default", "-b", str(BLOCK), "-E", "lazy_itable_init=0"]
        status, output = run_tool("mke2fs", "-q", *options, str(self.image), f"{megabytes}M")
        assert status == 0, output
        return self.image.read_bytes()

    def load(self, flushed: bytearray, kept: list[Write]) -> None:
        """Plays the disk's journal, as a mount would, and copies the state folder out of it."""
        write_image(self.image, flushed, kept)
        status, output = run_tool("e2fsck", "-p", "-E", "journal_only", str(self.image))
        assert status in (0, 1), output
        shutil.rmtree(self._folder / STATE, ignore_errors=True)
        _, output = run_tool("debugfs", "-R", f"rdump {STATE} {self._folder}", str(self.image))
        # debugfs always exits with 0. Only root can give the copies their owner, which is harmless.
        for line in output.splitlines()[1:]:
            assert line.startswith(f"{STATE}: File not found") or "ownership" in line, output

    def token_file(self) -> str | None:
        file = self._folder / STATE / "admin.token"
        return file.read_text() if file.exists() else None

    def start(self, configuration: str) -> bool:
        self._plant.config.write_text(configuration)
        paths = ["--config", self._plant.config, "--state-dir", self._folder / STATE]
        with self.log.open("wb") as log:
            process = subprocess.Popen(
                [BINARY, "run", *map(str, paths)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.callback(process.wait)
        self.callback(process.kill)

        def has_started_or_exited() -> bool:
            return READY in self.log.read_text() or process.poll() is not None

        wait_for(has_started_or_exited, what="modrack's start", interval=0.003)
        return process.poll() is None

    def connect(self, port: int) -> socket.socket:
        connection = self.enter_context(socket.create_connection((HOST, port), TIMEOUT))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
