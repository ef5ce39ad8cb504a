#!/usr/bin/env python3
"""Put live pipelines through months of trouble in minutes, on loopback. It needs Linux.

kills        replay, run and record over ack, through proxies that throttle, delay, stall and cut, while all
             three are killed at random; and run alone from file to file
slow         the rate of ack beside that of push, at 4 Mbit/s
subscribers  a publisher, while subscribers come and go
dead         how long a peer that falls silent takes to notice
"""

import argparse
import contextlib
import sys
import tempfile

from soaking import kills, links


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--records", type=int, default=400_000, help="in the stream that is killed")
    parser.add_argument("--subscribers", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    parts = {  # the first forks, so it must come before any thread
        "kills": lambda: kills.soak(options.kills, options.records, options.seed),
        "slow": lambda: links.slow_link(30_000),
        "subscribers": lambda: links.passing_subscribers(options.subscribers),
        "dead": links.dead_peers,
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        failed = [name for name, part in parts.items() if name in (options.parts or parts) and not part()]
    print(f"FAILED: {', '.join(failed)}" if failed else "passed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
