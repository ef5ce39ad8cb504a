#!/usr/bin/env python3
"""Time streamssm beside other libraries, and print the results as Markdown.

python3 scripts/dev.py bench                   everything
python3 scripts/dev.py bench smooth 'hmm-*'    some rows or sections; --list names them
"""

from benchmarks.command_line import main

# After the tables of ratios come these. Each is a module of `benchmarks` with `section(options) -> str`.
SECTIONS = {
    "memory": "Memory of a bank",
    "tracking": "Memory of a tracker",
    "latency": "Latency of a step",
    "growth": "Growth at ten times the size",
    "network": "Over ZeroMQ",
}

if __name__ == "__main__":
    raise SystemExit(main(SECTIONS, __doc__))
