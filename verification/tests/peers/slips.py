"""Caches written from docs/policies.md that tell only hit or miss, each with slips to choose from.

Usage: slips.py POLICY [SLIP]
"""

import json
import sys
from collections import deque
from collections.abc import Callable
from typing import Protocol

POLICY, SLIP = [*sys.argv[1:], ""][:2]


class Cache(Protocol):
    def access(self, key: int) -> bool: ...


class TwoQ:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.a1in: deque[int] = deque()
        self.am: deque[int] = deque()
        self.a1out: deque[int] = deque()

    def access(self, key: int) -> bool:
        if key in self.am and SLIP != "am-is-fifo":
            self.am.remove(key)
            self.am.append(key)
        if key in self.am or key in self.a1in:
            return True
        was_ghost = key in self.a1out
        if was_ghost and SLIP != "ghost-removed-late":
            self.a1out.remove(key)
        if len(self.a1in) + len(self.am) == self.capacity:
            self.reclaim()
        if key in self.a1out:
            self.a1out.remove(key)
        (self.am if was_ghost else self.a1in).append(key)
        return False

    def reclaim(self) -> None:
        a1in_limit = (self.capacity + 3 * (SLIP == "share-rounded-up")) // 4
        if len(self.a1in) > a1in_limit or not self.am:
            self.a1out.append(self.a1in.popleft())
            if len(self.a1out) > self.capacity // 2 + (SLIP == "one-ghost-too-many"):
                self.a1out.popleft()
        else:
            self.am.popleft()


class PriorityClock:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.limit = {"limit-4": 4, "limit-6": 6}.get(SLIP, 5)
        self.ring: dict[int, int] = {}

    def access(self, key: int) -> bool:
        if key in self.ring:
            self.ring[key] = min(self.ring[key] + 1, self.limit)
            return True
        while len(self.ring) == self.capacity:
            hand = next(iter(self.ring))
            if counter := self.ring.pop(hand):
                self.ring[hand] = counter - 1
        self.ring[key] = 1
        return False


class S3Fifo:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.has_evicted = False
        self.small: dict[int, int] = {}
        self.main: dict[int, int] = {}
        self.ghosts: deque[int] = deque()

    def access(self, key: int) -> bool:
        for queue in self.small, self.main:
            if key in queue:
                queue[key] = min(queue[key] + 1, 4 if SLIP == "limit-4" else 3)
                return True
        if was_ghost := key in self.ghosts:
            self.ghosts.remove(key)
        if len(self.small) + len(self.main) == self.capacity:
            self.has_evicted = True
            self.reclaim()
        warming = not self.has_evicted and len(self.small) >= self.capacity // 10
        (self.main if was_ghost or warming else self.small)[key] = 0
        return False

    def reclaim(self) -> None:
        if len(self.main) <= self.capacity - self.capacity // 10:
            for key in list(self.small):
                if self.small.pop(key) < 2:
                    self.ghosts.append(key)
                    if len(self.ghosts) > self.capacity * 9 // 10 + (SLIP == "one-ghost-too-many"):
                        self.ghosts.popleft()
                    return
                self.main[key] = 0
        while hits := self.main.pop(key := next(iter(self.main))):
            self.main[key] = hits - 1


CLASSES: dict[str, Callable[[int], Cache]] = {
    "2q": TwoQ,
    "priority-clock": PriorityClock,
    "s3fifo": S3Fifo,
}


def main() -> None:
    cache: Cache | None = None
    for line in sys.stdin:
        request = json.loads(line)
        reply: dict[str, object] = {"ok": True}
        if request["op"] != "init":
            assert cache is not None
            reply = {"hit": cache.access(request["key"])}
        elif SLIP == "needs-two" and request["capacity"] < 2:
            reply = {"error": "too small"}
        elif SLIP != "ignores-init" or cache is None:
            cache = CLASSES[POLICY](request["capacity"])
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
