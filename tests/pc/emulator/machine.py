"""Starts QEMU, and runs commands in the PC that it emulates."""

import itertools
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .qmp import Qmp

QEMU = "qemu-system-x86_64"
# In seconds. Emulation on a busy machine is very slow, and only a failing test waits this long.
TIMEOUT = 180.0
BOOT_TIMEOUT = 600.0
# The PC sees the host's folder `Pc.shared` here.
SHARED = "/host"
# Each has an interrupt of its own, because ISA devices that share one lose interrupts.
ISA_LINES = {"isa0": 4, "isa1": 3, "isa2": 5}
PCI_LINE = "pci"
USB_PORTS = 8


def listening(name: str) -> list[str]:
    """Returns QEMU's options for a character device on a Unix socket of the same name."""
    return ["-chardev", f"socket,id={name},path={name},server=on,wait=off"]


def hardware() -> list[str]:
    """Returns QEMU's options for the PC. Paths are relative to the machine's own folder."""
    kernel = "root=/dev/vda rw console=hvc0 8250.nr_uarts=8 mitigations=off panic=-1"
    options = [
        *("-accel", "tcg", "-smp", "1", "-m", "1024", "-nic", "none"),
        *("-nodefaults", "-no-user-config", "-no-reboot", "-display", "none"),
        *("-kernel", "kernel", "-initrd", "initrd", "-append", kernel),
        *("-device", "virtio-blk-pci,drive=root", "-device", "virtio-rng-pci"),
        *("-virtfs", "local,path=shared,mount_tag=host,security_model=none"),
        *("-device", "virtio-serial-pci", "-chardev", "file,id=console,path=console.log"),
        *("-device", "virtconsole,chardev=console"),
        *listening("agent"),
        *("-device", "virtserialport,chardev=agent,name=agent"),
        *listening("qmp"),
        *("-mon", "chardev=qmp,mode=control", "-D", "trace.log"),
        *("-device", f"qemu-xhci,id=usb,p2={USB_PORTS},p3=0"),
        *listening(PCI_LINE),
        *("-device", f"pci-serial,chardev={PCI_LINE}"),
    ]
    for name, interrupt in ISA_LINES.items():
        options += [*listening(name), "-device", f"isa-serial,chardev={name},irq={interrupt}"]
    return options


def wait_for(
    probe: Callable[[], object],
    expected: object = True,
    what: str = "value",
    timeout: float = TIMEOUT,
    interval: float = 0.2,
) -> None:
    """Calls `probe` until it returns `expected`. The pauses leave the PC time to do its work."""
    deadline = time.monotonic() + timeout
    while (found := probe()) != expected:
        assert time.monotonic() < deadline, f"{what}: expected {expected!r}, still {found!r}"
        time.sleep(interval)


@dataclass(frozen=True)
class Result:
    """How a command ended. `output` has both its standard output and its standard error."""

    status: int
    output: str


class Pc(ExitStack):
    """An emulated PC. Leaving the `with` block kills it."""

    def __init__(self, image: Path, options: Sequence[str]) -> None:
        """Starts QEMU with the kernel in the folder `image`. `options` must add the root disk."""
        super().__init__()
        # The path of a Unix socket must be short, so a test's own folder will not do.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="modrack-pc-")))
        self.shared = self.folder / "shared"
        self.shared.mkdir()
        for name in ("kernel", "initrd"):
            (self.folder / name).symlink_to(image / name)
        self._numbers = itertools.count(1)
        self._statuses: dict[int, int] = {}
        self._received = b""
        with (self.folder / "qemu.log").open("wb") as log:
            self._qemu = subprocess.Popen(
                [QEMU, *hardware(), *options],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.callback(self.kill)
        with self.closed_on_failure():
            self.qmp = Qmp(self.enter_context(self.connect("qmp")))
            self.callback(self.qmp.close)
            self._agent = self.enter_context(self.connect("agent"))

    @contextmanager
    def closed_on_failure(self) -> Iterator[None]:
        """Kills the PC if the block fails, and adds the PC's logs to the error."""
        try:
            yield
        except BaseException as error:
            for name, text in self.logs().items():
                error.add_note(f"{name}:\n{text}")
            self.close()
            raise

    def kill(self) -> None:
        self._qemu.kill()
        self._qemu.wait()

    def logs(self, lines: int = 60) -> dict[str, str]:
        """Returns the end of the PC's console, and of what QEMU itself has printed."""
        files = (self.folder / name for name in ("console.log", "qemu.log"))
        texts = {file.name: file.read_text(errors="replace") for file in files if file.exists()}
        return {name: "\n".join(text.splitlines()[-lines:]) for name, text in texts.items() if text}

    def add_socket(self, name: str) -> None:
        """Adds a character device on a Unix socket, for a device that is plugged in later."""
        address = {"type": "unix", "data": {"path": name}}
        backend = {"type": "socket", "data": {"addr": address, "server": True, "wait": False}}
        self.qmp("chardev-add", {"id": name, "backend": backend})

    def connect(self, name: str) -> socket.socket:
        """Connects to one of QEMU's character devices. The caller closes the socket."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(TIMEOUT)

        def connected() -> bool:
            if self._qemu.poll() is not None:
                raise ConnectionError(f"QEMU exited with status {self._qemu.returncode}")
            return connection.connect_ex(str(self.folder / name)) == 0

        wait_for(connected, what=f"connection to {name}", interval=0.01)
        return connection

    def mount_shared(self) -> None:
        """Mounts the folder that commands and files pass through, and sets the PC's clock."""
        mount = f"mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 host {SHARED}"
        status = self.call(f"date -s @{time.time():.3f} >/dev/null && {mount}")
        assert status == 0, "the PC could not mount the shared folder"

    def call(self, line: str, timeout: float = TIMEOUT) -> int:
        """Runs one line of shell with its output on the console. Needs no shared folder."""
        number = next(self._numbers)
        self._agent.sendall(f"{number} {line}\n".encode())
        return self._wait(number, line, timeout)

    def start(self, script: str) -> Callable[[], Result]:
        """Starts a shell script as root. Returns a function that waits for its result."""
        number = self._start(script)
        return lambda: self._result(number, script, TIMEOUT)

    def run(self, script: str, timeout: float = TIMEOUT) -> Result:
        """Runs a shell script as root, with `set -e`. Fails if it takes over `timeout` seconds."""
        return self._result(self._start(script), script, timeout)

    def output(self, script: str, timeout: float = TIMEOUT) -> str:
        """Runs a shell script that must succeed, and returns what it printed, without end space."""
        result = self.run(script, timeout)
        assert result.status == 0, f"{script}\nexited with {result.status}:\n{result.output}"
        return result.output.rstrip()

    def share(self, source: Path) -> str:
        """Returns a path in the PC where a copy of this file can be read, with no copy inside."""
        folder = self.shared / f"file-{next(self._numbers)}"
        folder.mkdir()
        shutil.copy(source, folder)
        return f"{SHARED}/{folder.name}/{source.name}"

    def put(self, content: Path | str | bytes, path: str, mode: int = 0o644) -> None:
        """Copies a file, a text or bytes to `path` in the PC, and makes the folders above it."""
        file = self.shared / f"file-{next(self._numbers)}"
        if isinstance(content, Path):
            shutil.copyfile(content, file)
        else:
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        self.output(f"install -D -m {mode:o} {SHARED}/{file.name} {shlex.quote(path)}")
        file.unlink()

    def _start(self, script: str) -> int:
        number = next(self._numbers)
        (self.shared / f"{number}.sh").write_text(script)
        files = f"{SHARED}/{number}"
        self._agent.sendall(f"{number} exec sh -e {files}.sh >>{files}.out 2>&1\n".encode())
        return number

    def _result(self, number: int, script: str, timeout: float) -> Result:
        file = self.shared / f"{number}.out"
        try:
            status = self._wait(number, script, timeout)
        except AssertionError as error:
            if file.exists():
                error.add_note(file.read_text(errors="replace"))
            raise
        return Result(status, file.read_text(errors="replace"))

    def _wait(self, number: int, script: str, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while number not in self._statuses:
            self._agent.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                data = self._agent.recv(4096)
            except TimeoutError:
                raise AssertionError(f"still running after {timeout} s: {script}") from None
            if not data:
                raise ConnectionError(f"the PC stopped while it ran: {script}")
            *lines, self._received = (self._received + data).split(b"\n")
            for line in lines:
                finished, status = map(int, line.split())
                self._statuses[finished] = status
        return self._statuses.pop(number)
