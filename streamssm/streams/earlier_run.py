"""Going on with the filters of a run over another input."""

import dataclasses

from .._arguments import show
from .._stateful import State
from ..errors import InvalidValueError
from ..storage import checkpoint as stored
from ..storage.files import naming, read_bytes
from .parsing.column_roles import Layout
from .processing.processor import Processor
from .records import plain
from .settings import LATER, require_same


class EarlierRun:
    """The checkpoint of that run. The new input may be spelled otherwise, but must hold the same things."""

    def __init__(self, name: str) -> None:
        content = read_bytes(name)
        with naming(name), stored.restoring():
            state = stored.loads(content)
            if not isinstance(state, dict) or "options" not in state.get("work", ()):
                raise InvalidValueError("it is not the checkpoint of a run")
            if "bank" not in state["work"]:
                raise InvalidValueError("its run had read no row, so it holds no filters")
            self._work: State = state["work"]
            self._live, self.bank = bool(state["live"]), bytes(self._work["bank"])

    def continued(self, layout: Layout, options: State) -> Layout:
        """The layout of the new input, with its times counted as those of the old one were."""
        theirs = LATER | self._work["options"]
        old = Layout(**{"latlon": theirs["latlon"]} | self._work["layout"])
        require_same({name: theirs[name] for name in ("reorder", "angles", "every", "alarms")}, options)
        if list(map(plain, old.columns)) != list(map(plain, layout.columns)):
            raise InvalidValueError(f"its filters observe {show(old.columns)}, not {show(layout.columns)}")
        for what, before, now in [
            ("a key", old.key is not None, layout.key is not None),
            ("a time", bool(old.time), bool(layout.time)),
            ("clock times", old.time_format != "number", layout.time_format != "number"),
            ("times of day with no date", old.dateless, layout.dateless),
            ("positions in degrees", old.latlon, layout.latlon),
        ]:
            if before != now:
                has, lacks = ("its input", "this one") if before else ("this input", "its own")
                raise InvalidValueError(f"{has} has {what}, and {lacks} does not")
        return dataclasses.replace(layout, origin=old.origin)

    def restore(self, stages: Processor) -> int:
        """Returns how many rows of the earlier input still await their results."""
        stages.restore(self._work["stages"])
        if self._work.get("ended", not self._live):
            # The checkpoint may have come before the last results, which that run has written all the same.
            stages.flush()
            stages.unwritten.clear()
        stages.forget_counts()
        return stages.held()
