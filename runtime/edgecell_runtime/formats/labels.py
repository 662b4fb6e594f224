"""What a column's label says: its quantity, its unit and its cell.

Labels are compared squashed (lower case, no spaces or punctuation), so `Cell 1 Voltage / V` and
`cell1_voltage_v` are one label. A new spelling is one more pattern in `ROLES`.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from edgecell_runtime.arrays import Floats


@dataclass(frozen=True)
class Unit:
    scale: float = 1.0
    offset: float = 0.0

    def applied(self, values: Floats) -> Floats:
        if self == Unit():
            return values
        # Dividing by 1000 gives the float nearest to the decimal; multiplying by 0.001 may not.
        return (values / (1 / self.scale) if self.scale < 1 else values * self.scale) + self.offset


@dataclass(frozen=True)
class Role:
    """A quantity that a log may hold."""

    stems: tuple[str, ...]  # patterns of the label without its unit, best first; "#" is a cell's number
    units: Mapping[str, Unit]  # the first is the one that `Log` uses


@dataclass(frozen=True)
class Meaning:
    rank: int  # the stem that matched
    unit: str | None
    cell: int | None


def _units(spellings: Mapping[str, float | Unit]) -> dict[str, Unit]:
    return {
        name: unit if isinstance(unit, Unit) else Unit(unit)
        for names, unit in spellings.items()
        for name in names.split()
    }


_SECONDS = _units(
    {
        "s sec secs second seconds ss ssx ssxx ssxxx ssfff": 1,
        "ms msec msecs millis millisec millisecs millisecond milliseconds": 1e-3,
        "us usec usecs micros microsecond microseconds": 1e-6,
        "ns nanoseconds": 1e-9,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_VOLTS = _units({"v volt volts": 1, "mv mvolts millivolt millivolts": 1e-3, "uv microvolts": 1e-6})
_AMPERES = _units(
    {
        "a amp amps ampere amperes": 1,
        "ma mamps milliamp milliamps milliampere milliamperes": 1e-3,
        "ua uamps microamp microamps": 1e-6,
        "ka": 1e3,
    }
)
_CELSIUS = _units(
    {
        "degc c celsius oc degreec degreesc degreecelsius": 1,
        "k kelvin": Unit(1, -273.15),
        "degf f fahrenheit": Unit(5 / 9, -160 / 9),
    }
)
_AMPERE_HOURS = _units({"ah ahr amperehour": 1, "mah": 1e-3, "uah": 1e-6, "mas": 1e-3 / 3600})
_WATTS = _units({"w watt watts": 1, "mw": 1e-3, "kw": 1e3})
_FRACTION = _units({"1 fraction": 1, "% pct percent": 0.01})
_FLOW = _units({"ls lps": 1, "lmin lpm": 1 / 60, "lh": 1 / 3600, "mls": 1e-3, "mlmin": 1e-3 / 60})

_OF = "(?:cell|battery|batt|bat|terminal|measured)"
_WHOLE = "(?:(?:battery|batt|bat)?pack|total|stack|string|module|bms|ess|hv(?:battery|batt|bat)?)"
_MEAN = "(?:avg|average|mean)"
_PLACE = "(?:top|bottom|middle|mid|cent(?:er|re)|side|tab|can|skin|case|core|pos(?:itive)?|neg(?:ative)?|m(?:in|ax))"
_V = "(?:voltages?|volts?|vol|spannung|v|u)"
_I = "(?:current|curr?|strom|i)"
_T = "(?:temperature?s?|temps?)"
_AMBIENT = f"(?:ambient|amb|chamber|air|room|env(?:ironment)?){_T}|(?:{_T}|t)(?:ambient|amb|chamber|air|room|env)"
_DATE = (
    "date(?:and)?time(?:isostring)?|(?:dpt|real|absolute|abs|sys|system|local)time|zeitstempel",
    "timestamp",
    "date|datum",
)
# Columns of words that help to read a log: patterns of the whole label, best first.
TEXT_ROLES = {
    "date": _DATE,
    "mode": ("md|mode", "step(?:type|name|mode)", "state|status", "command|direction"),
    "step": ("step(?:index|number|no|id|count)?1?|ns", "cyc(?:le)?(?:count|index|number|no|id)?1?"),
    "battery": (
        "(?:slot|bay|inst(?:ance)?|battery|batt|bat|cell|pack|module|string|channel|chan|ch|device|bms|unit|dut)"
        "(?:id|no|nr|num(?:ber)?|index|name)?",
        "id|serial(?:number|no)?|address",
    ),
}

ROLES: Mapping[str, Role] = {
    "time": Role(
        (
            "(?:test|total|elapsed|run|cumulative|prog|program)time|timeelapsed|elapsed|test(?=sec|min|hr)",
            "time|zeit",
            "t|uptime|relativetime|(?=(?:seconds|minutes|hours|days|millis)$)|(?:unix|epoch)time",
            "timestamp",
            _DATE[0],
            _DATE[2],
            "step(?:time|duration)",
            "(?:time)?(?:today|ofday|since(?:start|boot|midnight))|(?=(?:m?secs?|ms|micros|m(?:illi|icro)seconds)$)",
        ),
        _SECONDS,
    ),
    "voltage": Role(
        (
            f"(?:cell|c)#{_V}?|(?:cell)?{_V}(?:cell|c)?#|cell{_V}[a-d]#",
            "voltage",
            f"{_OF}{_V}|{_V}{_OF}|ecell|potential",
            f"{_V}|(?=m(?:v|volts)$)",
            "ewe",
            f"{_WHOLE}{_V}|{_V}{_WHOLE}|pack(?=m?v$)|{_OF}{_WHOLE}{_V}",
            f"{_MEAN}{_V}|{_V}{_MEAN}",
            f"(?:{_OF}|{_WHOLE})?(?=(?:mv|mvolts|millivolts?)$)",
        ),
        _VOLTS,
    ),
    "current": Role(
        (
            "current",
            f"(?:{_OF}|{_WHOLE})(?:{_I}|(?=m?amps$))|{_I}(?:{_OF}|{_WHOLE})",
            f"{_I}|(?=[mu]?amps$)",
            f"{_MEAN}(?:{_I}|(?=m?amps$))|{_I}{_MEAN}",
            f"(?:{_OF}|{_WHOLE})(?=(?:{'|'.join(_AMPERES)})$)|(?=(?:ma|milliamps?|amperes?)$)",
        ),
        _AMPERES,
    ),
    "temperature": Role(
        (
            f"cell#(?:{_T}|t)|(?:cell{_T}|(?:{_T}|t)cell)#",
            f"(?:{_OF}|{_OF}?surf(?:ace)?|{_WHOLE}){_T}|(?:{_T}|t)(?:{_OF}|{_OF}?surf(?:ace)?)",
            f"{_T}|ts(?=$|deg|c$)|t(?=.)",
            f"(?:{_OF}?surface|aux(?:iliary)?|log|probe|{_OF}|{_WHOLE})?{_T}(?:t|[a-b]|sensor|probe)?#|(?:ts?|ntc)#",
            f"{_OF}?(?:{_T}{_PLACE}|{_PLACE}{_OF}?{_T}|aux{_T}|{_MEAN}{_OF}?{_T}|{_T}{_MEAN})",
            _AMBIENT,
        ),
        _CELSIUS,
    ),
    "ambient_c": Role((_AMBIENT,), _CELSIUS),
    "net_charge": Role(("net(?:capacity|charge)|qqo", "(?:charge|capacity|q|ah)?(?=m?ah$)"), _AMPERE_HOURS),
    "charged": Role(("(?:charging|charge|chg)(?:capacity|cap)|(?:chg|charged)(?=m?ah$)",), _AMPERE_HOURS),
    "discharged": Role(
        ("(?:discharging|discharge|dis|dchg)(?:capacity|cap)|(?:dis|discharged|consumed|used)(?=m?ah$)",), _AMPERE_HOURS
    ),
    "cycle": Role(("cyc(?:le)?(?:count|index|number|no|id|c)?",), _units({"1": 1})),
    "flow_l_s": Role(("flow(?:rate)?",), _FLOW),
    "pump_power_w": Role(("pumppower",), _WATTS),
    "battery_power_w": Role(("batterypower",), _WATTS),
    "soc": Role(("soc|stateofcharge",), _FRACTION),
    "soc_true": Role(("soctrue|truesoc|truestateofcharge",), _FRACTION),
}
# A load series has these beside its time. Power may be an energy per interval; the factors give kW or kWh.
POWER_UNITS = {"w": 1e-3, "watt": 1e-3, "watts": 1e-3, "kw": 1.0, "kilowatt": 1.0, "kilowatts": 1.0, "mw": 1e3}
POWER_UNITS |= {"gw": 1e6, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
SERIES_UNITS = {"date": ("dmy", "mdy", "ymd"), "power": tuple(POWER_UNITS)}
REQUIRED = ("time", "voltage", "current")
EXTRAS = ("cycle", "flow_l_s", "pump_power_w", "battery_power_w", "soc", "soc_true", "ambient_c")

_SIGNS = str.maketrans({"μ": "u", "æ": "u", "â": ""})  # µ; µ in DOS code pages; debris of UTF-8 decoded twice
# Signs saved in the Chinese, Japanese and Korean code pages, as they look when read as Windows-1252.
_MISREAD = {
    sign.encode(page).decode("cp1252", "replace"): sign for page in ("gbk", "cp932", "cp949", "big5") for sign in "°℃μ"
}
_LOST_DEGREE = re.compile(r"[?\x80-\xff\ufffd]{1,2}(?=[cf]$)")  # ° in a code page other than Windows-1252
# How a time is written, as in `Time (h:min:s.ms)` and `Date (UTC)`; the values show that better.
_NOTATION = re.compile(
    r"(?<=..[etpm])(?:[ymd]{6,8})?(?:(?:d*h+(?:min|m+)s+|mmss|minsec)(?:ms|f+|0+|x+)?|hhmm)?(?:utc|local|iso(?:8601)?)?$"
)
# Says that a reading is the one to use, and nothing of its quantity or unit.
_QUALIFIER = re.compile(
    r"(?i)[(\[]?(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"
    r"(?:calibrated|calib|cal|corrected|compensated|filtered|actual|measured)(?-i:(?![a-z]))[)\]]?"
)
# Of a label, also in camel case. What follows a digit is no word, since 10mA is a scale and not a unit.
_WORD = re.compile(
    r"\d+[^\W_]*|(?i:milli|micro)[ _-]?[A-Za-z][a-z]*|[muµμk][AV](?![a-z])|[A-Z]?[a-zµμ]+|[A-Z]+(?![a-z])"
)
_ALSO_WORDS = {"min", "second", "minute", "hour", "day", "ss", "oc", "volt", "volts", "amp"}  # units only at the end
_DISCHARGE = re.compile(r"(?i)dis[ _-]?ch(?:arg(?:e|ing)|r?g)?|ds?chg|dsg|entlade")
_CHARGE = re.compile(r"(?i)charg(?:e(?!r)|ing)|chr?g|lade")


def squash(label: str) -> str:
    """A label without what varies between spellings. A lost character stays: `?A` is not `A`."""
    if not label.isascii():
        label = re.sub("|".join(map(re.escape, _MISREAD)), lambda match: _MISREAD[match[0]], label)
    text = unicodedata.normalize("NFKC", label).lower().translate(_SIGNS)
    return _LOST_DEGREE.sub("", re.sub(r"[^\w%?\ufffd]|_", "", text))


@lru_cache(maxsize=4096)
def meaning(label: str, role: str) -> Meaning | None:
    """How `label` names this quantity, if it does."""
    if known := _plain_meaning(label, role):
        return known
    other = without_qualifier(label) if role in ("voltage", "current", "temperature") else label
    if role == "time" and (words := _WORD.findall(label)) and _is_unit_word(words[0], role):
        other = label.replace(words[0], "", 1) + words[0]  # as in `ms_today`
    known = _plain_meaning(other, role) if other != label and len(squash(other)) > 1 else None
    return known and replace(known, rank=known.rank + len(ROLES[role].stems) + 1)


def without_qualifier(label: str) -> str:
    return _QUALIFIER.sub("", label)


def one_way_current(label: str) -> int:
    """1 if this names a current that only charges, -1 if one that only discharges, and else 0."""
    for way, word in ((-1, _DISCHARGE), (1, _CHARGE)):
        if (rest := word.sub("", label, count=1)) != label:
            return way if meaning(rest, "current") or squash(rest) == "a" else 0
    return 0


def _plain_meaning(label: str, role: str) -> Meaning | None:
    units = "|".join(ROLES[role].units)
    text = squash(label)
    if role == "time":
        text = _without_notation(text)
    elif role in ("temperature", "ambient_c"):
        text = text.rstrip("?\ufffd")  # all that is left of the one character ℃
    # A cell's number may also follow the unit, as in `voltage_v_3`.
    for spelling in dict.fromkeys([text, re.sub(rf"(?<=...)({units})(\d{{1,4}})$", r"\2\1", text)]):
        for rank, stem in enumerate(ROLES[role].stems):
            pattern = stem.replace("#", r"(\d{1,4})")
            if match := re.fullmatch(f"(?:{pattern})(?:in)?(?P<unit>{units})?", spelling):
                cell = next((int(number) for number in match.groups()[:-1] if number), None)
                doubtful = role == "temperature" and may_be_subscript(label)
                return Meaning(len(ROLES[role].stems) if doubtful else rank, match["unit"], cell)
    return None


def best_labels(role: str, labels: Sequence[str], *, from_cycler: bool = False) -> list[tuple[int, str]]:
    """Those that name a quantity best, each after its cell's number or 0. Two with one number leave it in doubt."""
    found = [(known, label) for label in labels if (known := meaning(label, role))]
    whole = [pair for pair in found if pair[0].cell is None]
    if role == "voltage" and whole and (from_cycler or len(found) - len(whole) == 1):
        found = whole  # the numbered ones are spare inputs
    found = [pair for pair in found if "<" not in pair[1]] or found  # BioLogic's <I> is an average of I
    if role == "current":  # beside `Battery B`, the letter of `Battery A` is no unit
        second = {text[:-1] + "a" for text in map(squash, labels) if text.endswith("b")}
        found = [pair for pair in found if pair[0].rank < len(ROLES[role].stems) - 1 or squash(pair[1]) not in second]
    if role == "time" and {"t", "T"} <= set(labels):
        found = [pair for pair in found if pair[1] != "T"]
    best = min((known.rank for known, _ in found), default=0)
    return sorted(((known.cell or 0, label) for known, label in found if known.rank == best), key=lambda each: each[0])


def may_be_subscript(label: str) -> bool:
    """Whether the letter after a T need not be a unit: `Tf` is as often the fluid's temperature as Fahrenheit."""
    return label.strip().lower() in ("tf", "tk")


def text_rank(label: str, role: str) -> int | None:
    """How well `label` names one of `TEXT_ROLES`, if it does; 0 is best."""
    text = _without_notation(squash(label))
    return next((rank for rank, pattern in enumerate(TEXT_ROLES[role]) if re.fullmatch(pattern, text)), None)


def is_date_label(label: str) -> bool:
    return text_rank(label, "date") is not None


def _without_notation(text: str) -> str:
    return _NOTATION.sub("", text) if len(text) < 80 else text


def unit_in(label: str, role: str) -> str | None:
    """The unit that ends a label, or else the one that is a word of it, whatever the rest says."""
    if (known := meaning(label, role)) and known.unit:
        return known.unit
    # In `Cell 1 (V)` the letter is both the quantity's name and its unit.
    for separator in re.finditer(r"[/(\[]" if known else r"[\s_/(\[,]", label):
        unit = squash(label[separator.end() :])
        if unit in ROLES[role].units and not re.search(r"(?i)(?<![a-z])of$", label[: separator.start()]):
            return unit
    if known or role not in (*REQUIRED, "temperature"):
        return None
    words = [squash(word) for word in _WORD.findall(label) if _is_unit_word(word, role)]
    return words[0] if len({ROLES[role].units[word] for word in words}) == 1 else None


def _is_unit_word(word: str, role: str) -> bool:
    """A single letter is too often something else, as in `K type` or `d_axis`."""
    return len(word) > 1 and squash(word) in ROLES[role].units.keys() - _ALSO_WORDS
