"""Tests the log's form when standard error is the journal. tests/pc reads a real journal."""

import json
import os
import re
import signal
from pathlib import Path

import pytest

from harness.bench import Bench, run_tool, stop, wait_for
from harness.machine import Disk, traced
from harness.rack import BINARY, Rack

# This tells a program that its standard error is the journal, in the way that systemd does.
AS_JOURNAL = [
    "sh",
    "-c",
    'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2) exec "$@"',
    "sh",
]
TIME = r"\d\d:\d\d:\d\d"
PRIORITIES = {"ERROR": "<3>", "WARN": "<4>", "INFO": "<6>", "DEBUG": "<7>"}


def log_of_a_troubled_rack(bench: Bench, wrapper: list[str]) -> list[str]:
    """Runs a rack that has a missing device, and then an invalid file. Returns its log's lines."""
    port = {"role": "slave", "serial": str(bench.path("absent"))}
    modules = {"plant": {"model": "mvi56-mcm", "ports": {"a": port}}}
    rack = Rack(bench, modules, wrapper=wrapper, watch=False)
    rack.config.write_text(rack.config.read_text().replace("mvi56-mcm", "unheard-of"))
    rack.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "refused" in rack.log() and "WARN" in rack.log())
    assert stop(rack.process) == 0
    return rack.log().splitlines()


def test_each_line_of_text_has_its_priority_and_no_time(bench: Bench) -> None:
    lines = log_of_a_troubled_rack(bench, AS_JOURNAL)
    level = ""
    for line in lines:
        # A line without a level continues the message before it.
        if start := re.match(r"<\d> ?([A-Z]{4,5}) ", line):
            level = start[1]
        assert line.startswith(PRIORITIES[level]), line
        assert not re.search(TIME, line)
    assert {line[:3] for line in lines} == {"<3>", "<4>", "<6>"}


def test_each_line_of_json_has_its_priority_and_its_usual_fields(bench: Bench) -> None:
    lines = log_of_a_troubled_rack(bench, [*AS_JOURNAL, "env", "MODRACK_LOG_FORMAT=json"])
    for line in lines:
        entry = json.loads(line[3:])
        assert line.startswith(PRIORITIES[entry["level"]])
        assert {"timestamp", "message"} <= entry.keys()
    assert {line[:3] for line in lines} == {"<3>", "<4>", "<6>"}


def test_a_log_that_is_redirected_away_from_the_journal_keeps_its_times(bench: Bench) -> None:
    other = os.stat(bench.folder)
    lines = log_of_a_troubled_rack(bench, ["env", f"JOURNAL_STREAM={other.st_dev}:{other.st_ino}"])
    assert re.match(rf"\S+T{TIME}", lines[0])
    assert not [line for line in lines if line.startswith("<")]


@pytest.mark.parametrize("options", [[], ["--log-format=json"], ["--log=off"]])
def test_every_line_of_a_fatal_error_is_an_error(tmp_path: Path, options: list[str]) -> None:
    config = tmp_path / "rack.toml"
    config.write_text("[modules.a]\nmodel = 'one'\n[modules.b]\nmodel = 'two'\n")
    command = [str(BINARY), "run", f"--config={config}", f"--state-dir={tmp_path}/state", *options]
    status, plain = run_tool(*command)
    assert (status, "one" in plain, "two" in plain) == (1, True, True)
    expected = "".join(f"<3>{line}\n" for line in plain.splitlines() if line)
    assert run_tool(*AS_JOURNAL, *command) == (1, expected)


def test_a_panic_is_an_error(bench: Bench) -> None:
    """sled panics when it is closed after a failed fsync, and the store catches that panic."""
    disk = Disk(bench)
    modules = {"plant": {"model": "mvi56-mcm"}}
    rack = Rack(bench, modules, state=disk.folder, wrapper=[*disk.enter, *AS_JOURNAL], watch=False)
    with traced(bench, rack.process, "--trace=fsync", "--inject=fsync:error=EIO"):
        rack.config.write_text(rack.config.read_text().replace("plant", "other"))
        rack.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "panicked" in rack.log(), what="a panic")
    rack.wait_for_metric("modrack_store_up", 1)
    panics = [line for line in rack.log().splitlines() if "panicked" in line]
    rack.expected_panics = len(panics)
    assert all(line.startswith("<3>") and "/sled-" in line for line in panics)
