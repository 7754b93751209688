"""Keeps the results of slow builds in target/pc."""

import fcntl
import hashlib
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

SUITE = Path(__file__).parents[1]
ROOT = SUITE.parents[1]
CACHE = ROOT / "target/pc"


def cached(name: str, inputs: Iterable[str | Path], build: Callable[[Path], object]) -> Path:
    """Returns a folder that `build` has filled, and builds it only if it is new for these inputs.

    An input is a text, or a file that stands for its content. Several runs can share the cache.
    """
    key = hashlib.sha256()
    for item in inputs:
        content = item.read_bytes() if isinstance(item, Path) else item.encode()
        key.update(hashlib.sha256(content).digest())
    CACHE.mkdir(parents=True, exist_ok=True)
    folder = CACHE.resolve() / f"{name}-{key.hexdigest()[:12]}"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder
