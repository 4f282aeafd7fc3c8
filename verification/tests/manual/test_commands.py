"""Runs every `console` block of the manual, and compares what it prints.

A block after `<!-- file: NAME -->` is saved under that name. Each line of output that is shown must
come, in that order; `...` stands for anything, and numbers may differ.
"""

import re

import pytest
from conftest import PAGES, REPOSITORY, name_of

BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n)?```(\w*)\S*\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*[\\|]\n)*.*)\n", re.M)


def shape(line):
    return " ".join(re.sub(r"\b[0-9a-f]{8,}\b|\d+", "0", line).split())


def assert_shown(shown, printed):
    remaining = iter(map(shape, printed.splitlines()))
    for line in filter(None, map(shape, shown.splitlines())):
        pattern = ".*".join(map(re.escape, line.split("...")))
        found = line == "..." or any(re.fullmatch(pattern, other) for other in remaining)
        assert found, f"{line!r} is not in, or out of order in:\n{printed}"


@pytest.mark.parametrize("page", [p for p in PAGES if "```console" in p.read_text()], ids=name_of)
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
