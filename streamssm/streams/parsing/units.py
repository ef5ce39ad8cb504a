"""Numbers that come with a currency sign, a magnitude or a unit, as in $11.50, 106.3K and 20 °C."""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

_CODES = "USD EUR GBP JPY CHF CAD AUD NZD CNY HKD SGD INR KRW SEK NOK DKK PLN CZK HUF BRL MXN ZAR RUB TRY BTC"
_CURRENCY = "|".join([r"[A-Z]{0,2}[$€£¥￥₹₩₽₺₪₫฿₿¢]", *_CODES.split(), r"kr\.?", "zł", "Kč", r"Rs\.?"])
_QUANTITY = rf"""(?x)(?P<open>\()? (?P<sign>[-+−])? (?P<currency>{_CURRENCY})? \s? (?P<inner>\()?
    (?P<number>[-+−]? [.,]?\d (?:[.,'’\s]?\d)*+ (?:[eE][-+]?\d++)?) (?P<gap>\s?)
    (?P<suffix>(?:[^\W\d_]|[%‰°℃℉$€£¥₹₩₽₺₪₫฿₿¢]) [^\s(),;|]{{0,15}}
    (?:\s[^\d\s(),;|]{{1,4}})?)? (?(open)\)) (?(inner)\))"""
_NO_QUANTITY = re.compile(r"\D*+|[-\d.,: ]*+")
_POWERS = {3: "K k Tsd", 6: "M Mil Mio mn", 9: "B G bn Bil Mrd", 12: "T Tri tn"}
_MAGNITUDES = {name: 10**power for power, names in _POWERS.items() for name in names.split()}
_SI = {"n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIXED = "W Wh VA var V A Ah Hz Pa bar g m s J N Ω l L B b bit bps B/s b/s bit/s"

# For each unit that has multiples, its base and how many of those it is.
_SCALES = {
    prefix + base: (base, Decimal(10) ** power) for base in _PREFIXED.split() for prefix, power in _SI.items()
}
_SCALES |= {
    f"{prefix}i{base}": (base, Decimal(1024**power))
    for base in ("B", "b", "B/s", "b/s")
    for power, prefix in enumerate("KMGT", 1)
}
_SCALES |= {"KB": _SCALES["kB"], "cm": ("m", Decimal("0.01")), "hPa": ("Pa", Decimal(100))}
_SCALES |= {
    name: ("s", Decimal(length))
    for length, names in {1: "sec secs", 60: "min mins", 3600: "h hr hour hours", 86400: "d day days"}.items()
    for name in names.split()
}
_OTHERS = """% ‰ ° ℃ ℉ c f k deg degc degf degt degree degrees celsius fahrenheit kelvin rad mph kph kmh kt kts kn knots
ft feet mi nmi in inches inhg mmhg mb psi atm lb lbs oz t ppm ppb ppt rpm bpm db dba dbm lx lux rh %rh pct percent cfs
gal m3 m³ m2 m² ntu psu ohm ohms kcal cal volt volts amps watts meters metres seconds minutes bytes ops iops"""
_KNOWN = frozenset([*_OTHERS.split(), *map(str.lower, _SCALES)])
_COMPOUND = rf"(?:[°º]|deg[ _]?)\s?[CFKNEWT]?|[\w°µμ%$€£]{{1,6}}(?:/[\w^²³]{{1,5}}){{1,2}}|{_CURRENCY}"
# What a logger writes under the names, besides units.
_ANNOTATIONS = re.compile(
    r"ts|rn|smp|avg|tot|std|wvc|utc|gmt|yr|mo|dy|mn|units?|unitless|\d+[sdn]|[ymdhs]+(?:[-/.: ][ymdhs]+)+|[(\[].*[)\]]"
)


class Quantity(NamedTuple):
    """`number` is the text of the number alone. The suffix is `attached` if no space comes before it."""

    number: str
    currency: str
    suffix: str
    attached: bool

    def without_magnitude(self) -> tuple[str, int]:
        """The unit and the multiplier, if the suffix begins with K, M or the like."""
        magnitude, _, rest = self.suffix.partition(" ")
        if magnitude in _MAGNITUDES:
            return self.currency + rest, _MAGNITUDES[magnitude]
        return self.currency + self.suffix, 1

    def factor(self, unit: str) -> Decimal | None:
        """What the number is multiplied by to be in `unit`. None if it is in an unrelated one."""
        own = self.currency + self.suffix
        if own == unit:
            return Decimal(1)
        if own in _SCALES and unit in _SCALES and _SCALES[own][0] == _SCALES[unit][0]:
            return _SCALES[own][1] / _SCALES[unit][1]
        own, magnitude = self.without_magnitude()
        return Decimal(magnitude) if own == unit or (not own and re.fullmatch(_CURRENCY, unit)) else None


def split_quantity(cell: object) -> Quantity | None:
    """None for a bare number, and for other text."""
    if not isinstance(cell, str) or len(cell) > 60 or _NO_QUANTITY.fullmatch(cell):
        return None
    match = re.fullmatch(_QUANTITY, cell.strip())
    if not match or "\t" in match[0] or not (match["currency"] or match["suffix"]):
        return None
    sign = "-" if match["open"] or match["inner"] else match["sign"] or ""
    suffix = " ".join((match["suffix"] or "").split())
    return Quantity(sign + match["number"], match["currency"] or "", suffix, not match["gap"])


def is_unit(text: str) -> bool:
    return text.lower() in _KNOWN or bool(re.fullmatch(_COMPOUND, text))


def is_annotation(cell: str) -> bool:
    """Whether a cell belongs in a row of units."""
    return is_unit(cell) or bool(_ANNOTATIONS.fullmatch(cell.lower()))


def find_unit(name: str, quantities: Sequence[Quantity], bare: int) -> str | None:
    """The unit that most of a column's quantities can be read in, beside `bare` plain numbers.

    It is empty if they have magnitudes only.
    """
    if not quantities or (len(quantities) == 1 and bare > 9):
        return None
    written = Counter(it.currency + it.suffix for it in quantities)
    spaced = not any(it.attached for it in quantities)
    if set(written) == {"K"} and not bare and (spaced or re.search(r"temp|kelvin|^t$", name.lower())):
        return "K"
    in_bytes = any(_SCALES.get(it, "-")[0] == "B" for it in written.keys() - {"B"})
    if in_bytes or (set(written) == {"B"} and spaced):
        unit = written.most_common(1)[0][0]
    else:
        unit = Counter(it.without_magnitude()[0] for it in quantities).most_common(1)[0][0]
    readable = sum(it.factor(unit) is not None for it in quantities)
    return unit if readable >= 0.8 * len(quantities) else None


def are_measurements(quantities: Sequence[Quantity], unit: str) -> bool:
    """Whether these are readings, rather than labels such as the seat 12A or the interval 5m."""
    if all(it.currency for it in quantities) or re.search("[%°℃℉€$£]", unit):
        return True
    if not all(it.number.isdigit() for it in quantities):
        return True
    if len(set(quantities)) == 1 < len(quantities) and (
        quantities[0].attached or _SCALES.get(unit, "-")[0] == "s"
    ):
        return False
    if all(it.attached and len(it.suffix) == 1 for it in quantities):
        return not unit and any(it.suffix in "Kk" for it in quantities)
    return not unit or is_unit(unit)
