"""Starts a rack on a state folder that a cut has left, and finds out what it has."""

import json
import re
import socket
from dataclasses import dataclass
from typing import Protocol

from .clients import Api
from .plant import WRITTEN, Plant

CONFIGURATION = "the last good configuration"
TOKEN = "the token"
STORE = "the store"
SOUND = "sound"
READY = "the rack is running"


class Site(Protocol):
    """A place where modrack can run: the PC, or the host."""

    def token_file(self) -> str | None: ...

    def start(self, configuration: str) -> bool:
        """Starts modrack with this text in its file. Returns False if modrack exits."""

    def connect(self, port: int) -> socket.socket: ...


class NewToken:
    """Equals any whole token. It stands for one that modrack made and no client has seen."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and re.fullmatch(r"[0-9a-f]{64}\n", other) is not None

    def __repr__(self) -> str:
        return "a new token"


@dataclass(frozen=True)
class Survey:
    """`found` has the value of each item. `token` is the file's text after the start."""

    found: dict[str, object]
    token: str
    api: Api


def survey(plant: Plant, site: Site) -> Survey:
    """Leaves the rack running, on version 1 of the configuration if it had none stored."""
    earlier_token = site.token_file()
    # With an invalid file, the rack must run on the last good configuration.
    has_configuration = site.start("not valid")
    if not has_configuration:
        assert site.start(plant.text(1)), "modrack did not start"
    token = earlier_token or site.token_file()
    assert token, "modrack made no token"
    api = Api(site.connect(plant.ports["api"]), token.strip())
    found: dict[str, object] = {TOKEN: earlier_token, CONFIGURATION: None}

    # A dry run needs the token. Its status is 400 while the file is invalid.
    status, answer = api.send("POST", "/-/reload?dry_run=true")
    assert status == (400 if has_configuration else 200), f"{status} {answer!r}"
    rack = api.get("rack")
    is_sound = rack["store"]["healthy"] and not rack["store"]["damaged"]
    found[STORE] = SOUND if is_sound else rack["problems"]
    assert rack["modules_up"] == rack["modules"], rack
    if has_configuration:
        backup = json.loads(api.demand("GET", "/api/v1/backup").partition(b"\n")[2])
        found[CONFIGURATION] = plant.version(backup["configuration"][str(plant.config)])

    for registers in WRITTEN:
        found[registers.item] = registers.version(api.read(registers))
    for registers in plant.restored:
        holds = api.get(f"modules/{registers.module}").get("held_registers", [])
        held = sum(hold["count"] for hold in holds)
        found[registers.item] = Restorable(registers.version(api.read(registers)), held)
    return Survey(found, token, api)


@dataclass(frozen=True)
class Restorable:
    """The value of a module that is restored. Its data and its holds must change together."""

    version: int | str
    held_registers: int
