"""Makes certificates with the commands that the manual gives, and finds its other examples."""

import subprocess
from pathlib import Path

from markdown_it import MarkdownIt

from .bench import SUITE, TIMEOUT

GUIDE = SUITE.parents[1] / "docs/guides/access.md"


def example(containing: str) -> str:
    """Returns the one code block of the guide that contains this text."""
    blocks = [token for token in MarkdownIt().parse(GUIDE.read_text()) if token.type == "fence"]
    [block] = [block.content for block in blocks if containing in block.content]
    return block


def shell(folder: Path, script: str) -> str:
    """Runs a script in the folder, and returns its output. The script must succeed."""
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def follow_recipe(folder: Path) -> Path:
    """Makes ca.crt, ca.key, admin.crt and admin.key in the folder, and returns the folder."""
    folder.mkdir(exist_ok=True)
    shell(folder, example("-out ca.crt") + example("-out admin.crt"))
    return folder
