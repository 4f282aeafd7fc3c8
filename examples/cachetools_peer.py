"""cachetools behind the cache protocol, with sizes and removal.

pageproof conform cache --policy lru -- python3 examples/cachetools_peer.py
"""

import json
import sys

from cachetools import Cache, FIFOCache, LFUCache, LRUCache

CLASSES = {"lru": LRUCache, "fifo": FIFOCache, "lfu": LFUCache}


def main(policy: str = "lru") -> None:
    cache: Cache[int, int] = Cache(0)
    for line in sys.stdin:
        request = json.loads(line)
        reply: dict[str, object]
        if request["op"] == "init":
            cache = CLASSES[policy](request["capacity"], getsizeof=lambda size: size)
            reply = {"ok": True, "ops": ["remove", "size"]}
        elif request["op"] == "remove":
            reply = {"ok": True, "found": cache.pop(request["key"], None) is not None}
        else:
            hit = cache.get(request["key"]) is not None
            if not hit and request["size"] <= cache.maxsize:
                cache[request["key"]] = request["size"]
            reply = {"hit": hit}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
