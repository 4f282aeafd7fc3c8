"""`pageproof simulate` against libCacheSim, on one trace of Zipf requests.

cargo build --release && target/python-peers/bin/python benches/simulate.py

Ours is timed as a whole process, and libCacheSim only within its `process_trace`. A ratio is its
time over ours, and the last lines give the median of each policy's rounds as JSON.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import libcachesim  # type: ignore[import-untyped]
import numpy as np

REQUESTS = 5_000_000
KEYS = 1_000_000
SKEW = 0.9
CAPACITY = 100_000
PEER_CLASSES = {"lru": libcachesim.LRU, "2q": libcachesim.TwoQ}
# libCacheSim as it comes, and with a hash table whose size suits the capacity.
PEER_SETTINGS: dict[str, dict[str, int]] = {
    "libcachesim": {},
    "libcachesim-tuned": {"hashpower": 20},
}
ORACLE_GENERAL = np.dtype([("time", "<u4"), ("key", "<u8"), ("size", "<u4"), ("next", "<i8")])


@dataclass
class Replay:
    seconds: float
    misses: int


def write_trace(path: Path) -> None:
    """Every size is 1, so that libCacheSim's capacity in bytes counts objects."""
    random = np.random.default_rng(0)
    weights = np.arange(1, KEYS + 1, dtype=np.float64) ** -SKEW
    records = np.zeros(REQUESTS, ORACLE_GENERAL)
    keys_by_rank = random.permutation(KEYS) + 1
    records["key"] = random.choice(keys_by_rank, REQUESTS, p=weights / weights.sum())
    records["size"] = 1
    # Neither policy looks ahead.
    records["next"] = -1
    records.tofile(path)


def replay_ours(pageproof: Path, trace: Path, policy: str) -> Replay:
    flags = ["--policy", policy, "--capacity", str(CAPACITY), "--json"]
    started = time.perf_counter()
    process = subprocess.run([pageproof, "simulate", trace, *flags], capture_output=True, text=True)
    seconds = time.perf_counter() - started
    if process.returncode != 0:
        sys.exit(process.stderr)
    [result] = json.loads(process.stdout)["results"]
    if result["requests"] != REQUESTS:
        sys.exit(f"{policy}: pageproof read {result['requests']} of {REQUESTS} requests")
    return Replay(seconds, result["misses"])


def replay_peer(trace: Path, policy: str, name: str) -> Replay:
    reader = libcachesim.TraceReader(str(trace), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    cache = PEER_CLASSES[policy](CAPACITY, **PEER_SETTINGS[name])
    started = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    return Replay(time.perf_counter() - started, round(miss_ratio * REQUESTS))


def median_ratio(pageproof: Path, trace: Path, policy: str, name: str, rounds: int) -> float:
    ratios = []
    for _ in range(rounds):
        ours, peer = replay_ours(pageproof, trace, policy), replay_peer(trace, policy, name)
        if ours.misses != peer.misses:
            sys.exit(f"{policy}: pageproof counts {ours.misses} misses, libCacheSim {peer.misses}")
        times = f"pageproof {ours.seconds:.3f} s, {name} {peer.seconds:.3f} s"
        print(f"{policy}: {ours.misses} misses; {times}", flush=True)
        ratios.append(peer.seconds / ours.seconds)
    return median(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    built = Path(__file__).parent.parent / "target/release/pageproof"
    parser.add_argument("--pageproof", type=Path, default=built, help="the binary to time")
    parser.add_argument("--rounds", type=int, default=7, help="for each policy")
    args = parser.parse_args()
    if not args.pageproof.is_file():
        parser.error(f"there is no {args.pageproof}; run `cargo build --release`")
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")

    with tempfile.TemporaryDirectory() as scratch:
        trace = Path(scratch) / "zipf.oracleGeneral"
        write_trace(trace)
        pageproof = args.pageproof.resolve()
        ratios = {
            (policy, peer): median_ratio(pageproof, trace, policy, peer, args.rounds)
            for policy in PEER_CLASSES
            for peer in PEER_SETTINGS
        }
    for (policy, peer), ratio in ratios.items():
        case = {"case": f"simulate-{policy}", "threads": 1, "peer": peer}
        print(json.dumps({**case, "ratio": round(ratio, 2)}))


if __name__ == "__main__":
    main()
