"""Provides the fixtures that the tests share, and adds the PC's console to a failure's report."""

import os
import subprocess
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

import pytest

from emulator.cache import ROOT
from emulator.image import start_pc
from emulator.lines import Adapter, Line, uart
from emulator.machine import Pc
from harness.bench import Bench
from harness.rack import BINARY


@pytest.fixture(scope="session")
def pc() -> Iterator[Pc]:
    """The PC that the tests share. A test must leave it as it found it."""
    with start_pc() as pc:
        yield pc


@pytest.fixture(scope="session")
def package(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The .deb of the binary under test, on the host."""
    folder = tmp_path_factory.mktemp("package")
    command = [ROOT / "config/debian/build", "--binary", BINARY, "--output", folder]
    # The usual compression takes many seconds, and no test depends on the package's size.
    environment = {**os.environ, "DPKG_DEB_COMPRESSOR_LEVEL": "0"}
    printed = subprocess.check_output(list(map(str, command)), env=environment, text=True)
    return Path(printed.strip())


@pytest.fixture(scope="session")
def binary(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The binary under test without its symbols, on the host."""
    path = tmp_path_factory.mktemp("binary") / "modrack"
    subprocess.run(["strip", "-o", str(path), str(BINARY)], check=True)
    return path


@pytest.fixture(scope="session")
def modrack(pc: Pc, binary: Path) -> str:
    """The path of a copy of the binary in the PC. It is not on the PATH, unlike the package's."""
    path = "/opt/modrack/modrack"
    pc.put(binary, path, 0o755)
    return path


@pytest.fixture
def adapter(pc: Pc) -> Iterator[Callable[[str], Adapter]]:
    """Makes USB adapters with a given serial number, and unplugs them after the test."""
    made: list[Adapter] = []

    def make(serial_number: str) -> Adapter:
        made.append(Adapter(pc, serial_number))
        return made[-1]

    yield make
    for one in made:
        if one.plugged:
            one.unplug()


@pytest.fixture(params=["8250", "ftdi_sio"])
def line(request: pytest.FixtureRequest, pc: Pc, adapter: Callable[[str], Adapter]) -> Line:
    """A serial line. A test that takes it runs once for each driver."""
    if request.param == "8250":
        return uart(pc, "isa0")
    usb = adapter("A1")
    usb.plug(1)
    return usb


@pytest.fixture
def bench(tmp_path: Path) -> Iterator[Bench]:
    with Bench(tmp_path) as bench:
        yield bench


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Adds the console of each PC that the test used to the report of a failure."""
    report = yield
    if report.failed:
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Pc):
                report.sections.extend(value.logs().items())
    return report
