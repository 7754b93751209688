"""Describes the rack that is put through the cuts: its files, its registers and their values."""

import zlib
from dataclasses import dataclass
from pathlib import Path

from harness.bench import HOST, Bench

USER_REGISTERS = 5000
# A version is a run of numbers from a cycle whose length is a prime. It starts STEP numbers after
# the version before, so that data in the wrong place is not taken for a neighbouring version.
VERSIONS = 65521
CYCLE = list(range(1, VERSIONS + 1)) * 2
STEP = 7919


@dataclass(frozen=True)
class Range:
    """Registers that are always written together. Each range crosses the end of a stored page."""

    module: str
    start: int
    count: int

    @property
    def item(self) -> str:
        return f"{self.module} {self.start}"

    def words(self, version: int) -> list[int]:
        """Version 0 is all zeros. Any two versions differ in every register."""
        if version == 0:
            return [0] * self.count
        first = (version * STEP + self._salt) % VERSIONS
        return CYCLE[first : first + self.count]

    def version(self, words: list[int]) -> int | str:
        """Returns the version that these words are, or else a description of them."""
        version = (
            (words[0] - 1 - self._salt) * pow(STEP, -1, VERSIONS) % VERSIONS if words[0] else 0
        )
        expected = self.words(version)
        if words == expected:
            return version
        return f"version {version} in {sum(map(int.__eq__, words, expected))} registers only"

    @property
    def _salt(self) -> int:
        return zlib.crc32(self.item.encode())


# `pumps` has `durability = "acknowledged"`, and `meters` is periodic.
MODBUS_RANGE = Range("pumps", 100, 123)
API_RANGE = Range("pumps", 1000, 1500)
OPERATOR_RANGE = Range("pumps", 3070, 4)
PERIODIC_RANGE = Range("meters", 100, 123)
WRITTEN = (MODBUS_RANGE, API_RANGE, OPERATOR_RANGE, PERIODIC_RANGE)


class Plant:
    """The rack has the same paths and TCP ports in the PC and on the host.

    That is needed because the last good configuration only stands in for the file it came from.
    """

    def __init__(self, bench: Bench, restored_modules: int) -> None:
        self.config: Path = bench.path("rack.toml")
        self.ports = {name: bench.port() for name in ("api", "pumps", "meters")}
        self.restored = [Range(f"tank{n}", 0, USER_REGISTERS) for n in range(restored_modules)]
        # The manual promises all or nothing only for a restore of less than about 1 MB.
        self.restores_at_once = 2 * USER_REGISTERS * restored_modules < 900_000

    def text(self, version: int) -> str:
        """Returns a configuration that fills several stored chunks, each of which has `version`."""
        lines = [f"# Version {version}", "[rack]", f'listen = "{HOST}:{self.ports["api"]}"']
        lines += ["watch = false", 'save_every = "100ms"']

        def module(name: str, durability: str) -> None:
            lines.extend([f"[modules.{name}]", 'model = "mvi56-mcm"'])
            lines.append(f'durability = "{durability}"')
            if name in self.ports:
                address = f"{HOST}:{self.ports[name]}"
                lines.append(f'ports.scada = {{ role = "slave", listen = "{address}" }}')

        module("pumps", "acknowledged")
        module("meters", "periodic")
        for one in self.restored:
            module(one.module, "acknowledged")
        # Each reload adds or removes a module.
        if version % 2 == 0:
            module("spare", "periodic")
        lines += (f"# Note {n} of version {version}" for n in range(200 + version % 7 * 30))
        return "\n".join(lines) + "\n"

    def version(self, text: str) -> int | str:
        """Returns the version that this configuration is, or else the text itself."""
        number = text.partition("\n")[0].removeprefix("# Version ")
        return int(number) if number.isdigit() and text == self.text(int(number)) else text
