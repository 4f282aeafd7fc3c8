"""Makes seeded random calls in the current directory. After each it prints the call, and waits
for a line on stdin while the power loss is taken.

Usage: program.py SEED
"""

import ctypes
import os
import random
import sys

BLOCK = 4096
NAMES = ["f", "g", "t", "u"]
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 1, 2, 16
WRITE, WAIT_AFTER = 2, 4

libc = ctypes.CDLL(None, use_errno=True)
libc.fallocate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]
libc.sync_file_range.argtypes = [ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint]


class Program:
    """Each kind of call is a method that gives its arguments, for the log."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.letter = ord("A")
        self.last_file = "f"
        self.descriptors: list[int] = []
        # Each program leans to a few kinds of call, which finds more than an even mix does.
        self.weights = {
            call: weight * self.random.choice([0.2, 1, 3])
            for call, weight in [
                (self.create, 2),
                (self.write, 5),
                (self.append, 3),
                (self.truncate, 3),
                (self.fallocate, 2),
                (self.rename, 4),
                (self.rename_directory, 1),
                (self.link, 1),
                (self.unlink, 1),
                (self.mkdir, 1),
                (self.rmdir, 1),
                (self.chmod, 1),
                (self.sync_file, 2),
                (self.sync_directory, 1),
                (self.synchronous_write, 1),
                (self.commit, 2),
                (self.write_back, 3),
            ]
        }

    def step(self) -> str:
        """Makes one call that succeeds."""
        while True:
            [call] = self.random.choices(list(self.weights), list(self.weights.values()))
            try:
                return f"{call.__name__} {call()}"
            except (OSError, IndexError):
                continue
            finally:
                while self.descriptors:
                    os.close(self.descriptors.pop())

    def open(self, path: str, flags: int, mode: int = 0o644) -> int:
        self.descriptors.append(os.open(path, flags, mode))
        return self.descriptors[-1]

    def file(self) -> str:
        """As often as not, the same as last time."""
        if self.random.random() < 0.5 or not os.path.isfile(self.last_file):
            paths = [f"{at}/{name}"[2:] for at, _, names in os.walk(".") for name in names]
            self.last_file = self.random.choice(sorted(paths))
        return self.last_file

    def directory(self) -> str:
        return self.random.choice(sorted(at for at, _, _ in os.walk(".")))

    def name(self, names: list[str]) -> str:
        at = self.random.choice([".", self.directory()])
        return os.path.normpath(f"{at}/{self.random.choice(names)}")

    def offset(self) -> int:
        return self.random.randrange(4) * BLOCK + self.random.choice([0, 0, 0, 100, 512, 3000])

    def length(self) -> int:
        return self.random.choice([1, 100, 700, BLOCK, BLOCK, BLOCK + 100, 2 * BLOCK, 3 * BLOCK])

    def put(self, path: str, flags: int, offset: int) -> str:
        self.letter += 1
        length = self.length()
        os.pwrite(self.open(path, os.O_WRONLY | flags), bytes([self.letter]) * length, offset)
        return f"{path} at {offset}: {length} of {chr(self.letter)}"

    def create(self) -> str:
        path, mode = self.name(NAMES), self.random.choice([0o644, 0o600])
        self.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
        self.last_file = path
        return f"{path} {mode:o}"

    def write(self) -> str:
        return self.put(self.file(), 0, self.offset())

    def append(self) -> str:
        path = self.file()
        return self.put(path, 0, os.path.getsize(path))

    def synchronous_write(self) -> str:
        flag = self.random.choice(["O_SYNC", "O_DSYNC"])
        return f"{flag} {self.put(self.file(), getattr(os, flag), self.offset())}"

    def truncate(self) -> str:
        path, size = self.file(), self.offset()
        os.ftruncate(self.open(path, os.O_WRONLY), size)
        return f"{path} {size}"

    def fallocate(self) -> str:
        path, offset, length = self.file(), self.offset(), self.length()
        mode = self.random.choice([0, 0, 0, KEEP_SIZE, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE])
        if libc.fallocate(self.open(path, os.O_WRONLY), mode, offset, length) != 0:
            raise OSError(ctypes.get_errno(), "fallocate")
        return f"{path} at {offset}: {length}, mode {mode}"

    def rename(self) -> str:
        old, new = self.file(), self.name(NAMES)
        os.rename(old, new)
        self.last_file = new
        return f"{old} {new}"

    def rename_directory(self) -> str:
        old, new = self.directory(), self.name(["d", "e"])
        os.rename(old, new)
        return f"{old} {new}"

    def link(self) -> str:
        old, new = self.file(), self.name(NAMES)
        os.link(old, new)
        return f"{old} {new}"

    def unlink(self) -> str:
        os.unlink(path := self.file())
        return path

    def mkdir(self) -> str:
        path, mode = self.name(["d", "e"]), self.random.choice([0o755, 0o700])
        os.mkdir(path, mode)
        return f"{path} {mode:o}"

    def rmdir(self) -> str:
        os.rmdir(path := self.directory())
        return path

    def chmod(self) -> str:
        path = self.random.choice([self.file(), self.file(), self.directory()])
        os.chmod(path, mode := self.random.choice([0o700, 0o750, 0o755]))
        return f"{path} {mode:o}"

    def sync_file(self) -> str:
        path, sync = self.file(), self.random.choice([os.fsync, os.fdatasync])
        sync(self.open(path, os.O_WRONLY))
        return f"{sync.__name__} {path}"

    def sync_directory(self) -> str:
        path, sync = self.directory(), self.random.choice([os.fsync, os.fsync, os.fdatasync])
        sync(self.open(path, os.O_RDONLY))
        return f"{sync.__name__} {path}"

    def commit(self) -> str:
        """Stands in for the journal's timer. The file is outside the recorded directory."""
        other = self.open("../other", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        os.write(other, b"x")
        os.fsync(other)
        return "by syncing another file"

    def write_back(self) -> str:
        """Stands in for the kernel's own write-back."""
        path = self.file()
        offset, length = self.random.choice([(0, 0), (self.random.randrange(5) * BLOCK, BLOCK)])
        flags = self.random.choice([WRITE, WRITE | WAIT_AFTER, WRITE | WAIT_AFTER])
        libc.sync_file_range(self.open(path, os.O_WRONLY), offset, length, flags)
        return f"{path} at {offset}: {length or 'all'}"


def main() -> None:
    program = Program(int(sys.argv[1]))
    for _ in range(program.random.randint(6, 14)):
        print(program.step(), flush=True)
        sys.stdin.readline()


if __name__ == "__main__":
    main()
