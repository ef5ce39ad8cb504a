"""Make a pair of CURVE keys, for encrypted addresses."""

import argparse

from ..streams.transport.zeromq.curve import make_keys
from .console import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the keys go to NAME.key and NAME.key_secret")


def execute(options: argparse.Namespace) -> int:
    public, secret = make_keys(options.name)
    say(f"wrote {public}, to hand out, and {secret}, to keep")
    return 0
