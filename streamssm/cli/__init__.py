"""The `streamssm` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from ..errors import InvalidValueError, StreamSSMError
from . import fit, forecast, keygen, plot, record, replay, run, simulate, track
from .console import say

_COMMANDS = {
    "run": run,
    "forecast": forecast,
    "track": track,
    "fit": fit,
    "simulate": simulate,
    "replay": replay,
    "record": record,
    "plot": plot,
    "keygen": keygen,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad usage or unreadable input, and 1 for anything else."""
    parser = argparse.ArgumentParser(prog="streamssm", description="Streaming state-space inference.")
    parser.add_argument("--version", action="version", version=f"streamssm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        # An abbreviation would stop working when an option with the same beginning is added.
        module.configure(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        )
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **more: say(f"warning: {message}")
            status: int = _COMMANDS[options.command].execute(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        say("interrupted")
        return 1
    except MemoryError:
        say("error: out of memory")
        return 1
    except StreamSSMError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InvalidValueError) or getattr(error, "_reading", False) else 1
    return status
