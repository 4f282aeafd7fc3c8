"""A flusher and an event index written from docs/protocol.md, each with slips to choose from.

Usage: parts.py [SLIP]
"""

import json
import sys
from typing import Any

SLIP = [*sys.argv[1:], ""][0]

Message = dict[str, Any]


class Flusher:
    def __init__(self, group_pages: int) -> None:
        self.group_pages = group_pages
        self.dirty: dict[int, set[int]] = {}
        self.recent: set[int] = set()
        self.last = -1

    def answer(self, request: Message) -> Message:
        if request["op"] == "write":
            group = request["page"] // self.group_pages
            self.dirty.setdefault(group, set()).add(request["page"])
            self.recent.add(group)
            return {"ok": True}
        wanted = self.quota(request["used"], request["capacity"])
        flushed = self.sweep(wanted, set(request["busy"]), forced=False)
        if wanted > 1:
            flushed += self.sweep(wanted - len(flushed), set(request["busy"]), forced=True)
        return {"groups": flushed}

    def quota(self, used: int, capacity: int) -> int:
        tiers = [(80, 20), (90, 40)] if SLIP == "tiers-swapped" else [(90, 40), (80, 20)]
        for edge, share in tiers:
            if 100 * used + (SLIP == "edge-included") > edge * capacity:
                return max(1, len(self.dirty) * share // 100)
        return 1

    def sweep(self, wanted: int, busy: set[int], *, forced: bool) -> list[int]:
        flushed: list[int] = []
        for group in sorted(self.dirty, key=lambda group: (group <= self.last, group)):
            if len(flushed) == wanted:
                break
            if group in self.recent and not forced:
                self.recent.remove(group)
            elif not self.dirty[group] & busy or (forced and SLIP == "forces-busy-groups"):
                del self.dirty[group]
                self.recent.discard(group)
                self.last = group
                flushed.append(group)
        return flushed


class EventIndex:
    def __init__(self) -> None:
        self.times: dict[int, int] = {}

    def answer(self, request: Message) -> Message:
        op, key = request["op"], request.get("key", 0)
        if op == "find":
            return {"time": self.times.get(key)}
        if op == "earliest":
            # The highest key among equals, where the reference gives the lowest.
            events = [{"key": key, "time": time} for key, time in self.times.items()]
            return min(events, key=lambda event: (event["time"], -event["key"]), default={})
        if op == "erase":
            self.times.pop(key, None)
        elif op == "reschedule" and key in self.times and SLIP == "never-later":
            self.times[key] = min(self.times[key], request["time"])
        elif op == "insert" or key in self.times:
            self.times[key] = request["time"]
        return {"ok": True}


def main() -> None:
    part: Flusher | EventIndex = EventIndex()
    for line in sys.stdin:
        request = json.loads(line)
        if request["op"] == "init":
            part = Flusher(request["group_pages"]) if request["part"] == "flusher" else EventIndex()
            reply = {"ok": True}
        else:
            reply = part.answer(request)
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
