"""The points of a GPX file."""

from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from ..._arguments import show
from ...errors import InvalidValueError
from ..records import Batch
from ..transport.base import TICK
from ..transport.lines import MAX_LINE
from .catalogue import Reading
from .json_read import MAX_NESTING

MAX_SPARE_POINTS = 100_000
_MAX_FIELDS = 100
_POINTS = ("trkpt", "rtept", "wpt")

Point = tuple[int, dict[str, object]]  # a line, and the fields


def read(reading: Reading) -> Iterator[Batch]:
    """The points of the tracks. Only a file with none gives those of its routes, or else its waypoints."""
    reading.details = "GPX"
    parser = _PointParser(reading.options.encoding)
    while True:
        block = reading.content.read(TICK)
        try:
            parser.feed(block)
        except InvalidValueError:
            yield _batch(parser.take())
            raise
        yield _batch(parser.take())
        if block is None:
            break
    if not parser.has_track and (spare := parser.spare["rtept"] or parser.spare["wpt"]):
        reading.note(
            f"it has no track, so its {'route is' if parser.spare['rtept'] else 'waypoints are'} read"
        )
        if len(spare) > MAX_SPARE_POINTS:
            raise InvalidValueError(f"it has more such points than the limit of {MAX_SPARE_POINTS:,}")
        yield _batch(spare)


def _batch(points: list[Point]) -> Batch:
    records = [fields for _, fields in points]
    return Batch(records, [line for line, _ in points], records)


class _PointParser:
    """A point's fields are its position, the text of each element inside it, and the number of its `track`."""

    def __init__(self, encoding: str | None) -> None:
        self._expat = parser = expat.ParserCreate(encoding)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._add_text, self._declare
        self._depth = self._tracks = self._fed = 0
        self._point: Point | None = None
        self._point_depth, self._text = 0, ""
        self._ready: list[Point] = []
        self.spare: dict[str, list[Point]] = {"rtept": [], "wpt": []}
        self.has_track = False

    def feed(self, block: bytes | None) -> None:
        content = block or b""
        content = content if self._fed else content.lstrip()
        self._fed += len(content)
        try:
            self._expat.Parse(content, block is None)
        except InvalidValueError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            ending = "it ends early" if block is None else "it is not well-formed XML"
            raise InvalidValueError(f"{ending}: {error}") from None
        if self._fed - self._expat.CurrentByteIndex > 2 * MAX_LINE:
            self._refuse(f"a tag is longer than the limit of {MAX_LINE:,} characters")

    def take(self) -> list[Point]:
        points, self._ready = self._ready, []
        return points

    def _refuse(self, cause: str) -> NoReturn:
        raise InvalidValueError(f"line {self._expat.CurrentLineNumber}: {cause}")

    def _declare(self, name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        """Without declarations there are no entities, to expand or to fetch."""
        if has_subset:
            self._refuse("it declares entities or defaults of its own, which are not read")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition(":")[2], ""
        self._depth += 1
        if self._depth == 1 and name != "gpx":
            raise InvalidValueError(
                f"it is XML that begins with {show(name)}, and the only XML that is read is GPX"
            )
        if self._depth > MAX_NESTING:
            self._refuse(f"it nests deeper than the limit of {MAX_NESTING}")
        self._tracks += self._depth == 2 and name == "trk"
        if name in _POINTS and self._point is None:
            self._point = (
                self._expat.CurrentLineNumber,
                {"lat": attributes.get("lat"), "lon": attributes.get("lon")},
            )
            self._point_depth = self._depth

    def _add_text(self, text: str) -> None:
        if self._point is not None:
            self._text += text
            if len(self._text) > MAX_LINE:
                self._refuse(f"a text is longer than the limit of {MAX_LINE:,} characters")

    def _end(self, tag: str) -> None:
        name, text, self._text = tag.rpartition(":")[2], self._text.strip(), ""
        self._depth -= 1
        if self._point is None:
            return
        fields = self._point[1]
        if self._depth >= self._point_depth:
            if text and len(fields) < _MAX_FIELDS:
                fields.setdefault(name, text)
            return
        if name == "trkpt":
            fields["track"], self.has_track = str(self._tracks), True
            self._ready.append(self._point)
        elif len(self.spare[name]) <= MAX_SPARE_POINTS:
            self.spare[name].append(self._point)
        self._point = None
