"""Runs every `console` block of the manual, and compares what it prints.

A block after `<!-- file: NAME -->` is saved under that name. Each line of output that is shown must
come, in that order; `...` stands for anything, and numbers may differ.
"""

import re

import pytest
from conftest import REPOSITORY

BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*[\\|]\n)*.*)\n", re.M)
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


def shape(line):
    return " ".join(re.sub(r"\b[0-9a-f]{8,}\b|\d+", "0", line).split())


def assert_shown(shown, printed):
    remaining = iter(map(shape, printed.splitlines()))
    for line in filter(None, map(shape, shown.splitlines())):
        pattern = ".*".join(map(re.escape, line.split("...")))
        found = line == "..." or any(re.fullmatch(pattern, other) for other in remaining)
        assert found, f"{line!r} is not in, or out of order in:\n{printed}"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```console" in p.read_text()], ids=lambda p: p.name
)
def test_commands_print_what_is_shown(page, shell, tmp_path):
    (tmp_path / "examples").symlink_to(REPOSITORY / "examples")
    for name, language, body in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(body)
        elif language == "console":
            _, *parts = COMMAND.split(body)
            for command, shown in zip(parts[::2], parts[1::2], strict=True):
                status, printed = shell(command)
                assert status == 0 or (status == 1 and shown), (
                    f"{command} exits {status}:\n{printed}"
                )
                assert_shown(shown, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
