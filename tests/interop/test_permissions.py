"""Tests the messages for files in the state folder that the rack may not use.

These files have a wrong mode. Making files of another owner needs root, so tests/pc does that.
"""

import re
import subprocess
from pathlib import Path

import pytest

from harness.bench import Bench, run_tool, stop, wait_for
from harness.rack import BINARY, Rack

# In its own user namespace the rack is not root, and it owns the files of whoever runs the test.
AS_USER = ["unshare", "--user", "--map-user=4242", "--map-group=4242"]


@pytest.fixture
def state(tmp_path: Path) -> Path:
    return tmp_path / "the plant's state"


@pytest.fixture
def rack(bench: Bench, state: Path) -> Rack:
    """A rack that has run once, and is stopped."""
    rack = Rack(bench, {"plant": {"model": "mvi56-mcm"}}, state=state, wrapper=AS_USER)
    assert stop(rack.process) == 0
    return rack


def follow_remedy(message: str, path: Path, mode: int) -> None:
    assert f"{path} belongs to 4242 and has mode {mode:04o}" in message
    subprocess.run(re.findall("`(chmod .*?)`", message)[0], shell=True, check=True)


@pytest.mark.parametrize("name", ["", "marker", "store", "store/conf", "store/db", "store/blobs"])
def test_an_unreadable_file_is_named_and_nothing_is_lost(
    rack: Rack, state: Path, name: str
) -> None:
    (state / name).chmod(0)
    paths = f"--config={rack.config}", f"--state-dir={state}"
    status, message = run_tool(*AS_USER, str(BINARY), "run", *paths)
    assert status == 1
    follow_remedy(message, state / name, 0)
    rack.start()
    assert rack.metric("modrack_store_damaged") == 0
    assert "belongs to" not in rack.log()


def test_a_file_that_prevents_saving_is_named_and_saving_resumes(rack: Rack, state: Path) -> None:
    # A new store cannot be built here, and the old one cannot be written.
    (state / "store/db").chmod(0o400)
    state.chmod(0o500)
    rack.start()
    wait_for(lambda: "cannot save" in rack.log())
    follow_remedy(rack.log(), state, 0o500)
    rack.wait_for_metric("modrack_store_up", 1)


@pytest.mark.parametrize("name", ["lock", "store.tmp-old"])
def test_a_file_that_does_no_harm_yet_gets_a_warning(rack: Rack, state: Path, name: str) -> None:
    if name != "lock":
        (state / name).mkdir()
        (state / name / "db").touch()
    (state / name).chmod(0o500)
    rack.start()
    wait_for(lambda: "belongs to" in rack.log())
    assert rack.metric("modrack_store_up") == 1
    follow_remedy(rack.log(), state / name, 0o500)


@pytest.mark.parametrize("mode", [0, 0o500])
def test_a_folder_above_is_named_but_not_to_be_taken_over(
    rack: Rack, tmp_path: Path, mode: int
) -> None:
    above = tmp_path / "above"
    above.mkdir(mode)
    paths = f"--config={rack.config}", f"--state-dir={above}/more/state"
    status, message = run_tool(*AS_USER, str(BINARY), "run", *paths)
    assert status == 1
    assert f"{above} belongs to 4242 and has mode {mode:04o}" in message
    assert f"create {above}/more/state for 4242" in message


def test_an_unreadable_token_is_named_and_is_used_once_it_can_be(rack: Rack, state: Path) -> None:
    (state / "admin.token").chmod(0)
    rack.start()
    rack.wait_for_metric("modrack_credential_problem", 1, credential="token")
    wait_for(lambda: "belongs to" in rack.log())
    follow_remedy(rack.log(), state / "admin.token", 0)
    rack.wait_for_metric("modrack_credential_problem", 0, credential="token")
