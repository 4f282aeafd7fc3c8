"""libCacheSim behind the cache protocol. The argument names one of its classes.

pageproof conform cache --policy sieve -- python3 examples/libcachesim_peer.py Sieve
"""

import json
import sys

import libcachesim  # type: ignore[import-untyped]


def main(class_name: str) -> None:
    for line in sys.stdin:
        request = json.loads(line)
        reply: dict[str, object]
        if request["op"] == "init":
            # The default hash table has 2^24 buckets, too many to make for each sequence.
            cache = getattr(libcachesim, class_name)(request["capacity"], hashpower=8)
            reply = {"ok": True}
        else:
            reply = {"hit": cache.get(libcachesim.Request(obj_id=request["key"], obj_size=1))}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
