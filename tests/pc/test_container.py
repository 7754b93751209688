"""Builds the Containerfile's last stage with buildah, and runs the image with podman in the PC.

No registry is used. mmdebstrap makes the base image, and the binary under test takes the place of
the stage that compiles modrack.

The PC gets buildah's whole image store. `podman load` would take minutes there, because it computes
checksums on the emulated processor.
"""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest

from emulator.cache import ROOT, SUITE, cached
from emulator.image import start_pc
from emulator.machine import SHARED, Pc, wait_for

CONTAINERFILE = ROOT / "Containerfile"
# The PC copies the image for each container, so the base has no more than it needs.
BASE_OPTIONS = [
    "--variant=apt",
    *(
        f"--dpkgopt=path-exclude=/usr/{folder}/*"
        for folder in (
            "share/doc",
            "share/info",
            "share/locale",
            "share/man",
            "share/zoneinfo",
            "lib/*/gconv",
        )
    ),
]
# The capability for port 502 is an extended attribute of the binary.
TAR_OPTIONS = ["--numeric-owner", "--xattrs", "--xattrs-include=security.capability"]
STORE = "/var/lib/containers/storage"
STORAGE_CONF = f"""
[storage]
driver = "vfs"
graphroot = "{STORE}"
runroot = "/run/containers/storage"
"""
PLANT = """
[modules.plant]
model = "mvi56-mcm"
ports.scada = { role = "slave", listen = "127.0.0.1:502" }
"""
# Modbus TCP requests for register 7, as bash's printf takes them. 0x04D2 is 1234.
WRITE = r"\0\1\0\0\0\6\1\6\0\7\x04\xd2"
READ = r"\0\1\0\0\0\6\1\3\0\7\0\1"


def make_base(folder: Path) -> None:
    command = [str(SUITE / "bootstrap"), str(folder / "base.tar"), *BASE_OPTIONS]
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


def build_image(binary: Path, work: Path, output: Path) -> None:
    """Builds the image in the folder `work`, and writes a store with it to the archive `output`."""

    def buildah(*arguments: str | Path) -> str:
        storage = [f"--root={work}/storage", f"--runroot={work}/run", "--storage-driver=vfs"]
        command = ["buildah", *storage, *map(str, arguments)]
        return subprocess.check_output(command, text=True, stdin=subprocess.DEVNULL).strip()

    base = cached("container-base", [SUITE / "bootstrap", *BASE_OPTIONS], make_base)
    base_name = re.findall(r"^FROM (\S+)", CONTAINERFILE.read_text(), re.M)[-1]
    compiled = work / "build/source/target/release"
    compiled.mkdir(parents=True)
    shutil.copy(binary, compiled)
    try:
        empty = buildah("from", "scratch")
        buildah("add", empty, base / "base.tar", "/")
        buildah("commit", "--rm", empty, base_name)
        options = ["--isolation=chroot", "--pull-never", f"--build-context=build={work}/build"]
        buildah("build", *options, "--squash", "--tag=modrack", f"--file={CONTAINERFILE}", ROOT)
        buildah("rmi", base_name)
        # Without root, the files have the image's owners only in buildah's user namespace.
        namespace = ["buildah", "unshare"] if os.geteuid() else []
        tar = ["tar", *TAR_OPTIONS, f"--directory={work}/storage", "-cf", str(output), "."]
        subprocess.run([*namespace, *tar], check=True)
    finally:
        buildah("rmi", "--all", "--force")


@pytest.fixture(scope="module")
def pc(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Pc]:
    """A PC of its own, in which podman has the image `modrack`."""
    # This comes first, because another run may be building the PC's disk meanwhile.
    store = tmp_path_factory.mktemp("store") / "store.tar"
    build_image(binary, tmp_path_factory.mktemp("image"), store)
    with start_pc() as pc:
        shutil.move(store, pc.shared)
        pc.put(STORAGE_CONF, "/etc/containers/storage.conf")
        unpack = f"tar {' '.join(TAR_OPTIONS)} --blocking-factor=1000 -xf {SHARED}/store.tar"
        pc.output(f"mkdir -p {STORE}; {unpack} -C {STORE}", timeout=600)
        yield pc


def start(pc: Pc) -> None:
    """Starts a new container with the image's own rack.toml, and waits until it is ready.

    It shares the PC's network, which is only loopback, and where port 502 needs a capability. It
    saves its registers only when it stops.
    """
    pc.put(PLANT, "/srv/modules/plant.toml")
    pc.output(
        "podman run --detach --name=rack --replace --network=host "
        "--volume=/srv/modules:/etc/modrack/modules.d:ro --volume=state:/var/lib/modrack "
        "--env=MODRACK_RACK__SAVE_EVERY=1h modrack",
        timeout=600,
    )

    def is_ready() -> bool:
        return pc.run("curl --fail --silent http://127.0.0.1:9502/readyz").status == 0

    wait_for(is_ready, what="the rack in the container", interval=1)


def stop(pc: Pc) -> None:
    """Stops the container, which must save and exit by itself."""
    pc.output("podman stop --time=120 rack")
    assert json.loads(pc.output("podman inspect rack"))[0]["State"]["ExitCode"] == 0
    assert "saved and stopped" in pc.output("podman logs rack")


def exchange(pc: Pc, request: str, reply_bytes: int) -> bytes:
    script = f'exec 3<>/dev/tcp/127.0.0.1/502; printf "{request}" >&3; head -c {reply_bytes} <&3'
    return bytes.fromhex(pc.output(f"bash -c '{script}' | od -An -tx1"))


def test_the_image_serves_port_502_without_root_and_keeps_its_registers(pc: Pc) -> None:
    start(pc)
    process = pc.output("pgrep --exact modrack")
    assert pc.output(f"ps -o uid=,gid= -p {process}").split() == ["65532", "65532"]
    assert pc.output(f"find /proc/{process}/root/ -xdev -type f -perm /6000") == ""
    assert exchange(pc, WRITE, 12).endswith(b"\x06\x00\x07\x04\xd2")
    stop(pc)

    start(pc)
    assert exchange(pc, READ, 11).endswith(b"\x03\x02\x04\xd2")
    assert "1234" in pc.output("podman exec rack modrack read plant 7")
