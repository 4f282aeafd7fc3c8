"""Tests that run the built `pageproof` from a shell, as the manual and the pipeline files do."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[3]
PROGRAM = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")) / "debug/pageproof"
PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")])


def name_of(page):
    return str(page.relative_to(REPOSITORY))


@pytest.fixture
def shell(tmp_path):
    """Runs a script in the test's own folder, and gives its status and all that it printed."""
    path = os.pathsep.join(
        [str(PROGRAM.parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    inherited = {name: value for name, value in os.environ.items() if name != "GITHUB_ACTIONS"}

    def run(script, **variables):
        ran = subprocess.run(
            ["bash", "-c", script],
            cwd=tmp_path,
            env={**inherited, "PATH": path, **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        return ran.returncode, ran.stdout

    return run
