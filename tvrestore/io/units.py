"""Units of length and time, under the names that files give them."""

METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "in": 0.0254, "m": 1.0, "km": 1e3}
FOOT = 0.3048
SURVEY_FOOT = 1200 / 3937
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
# The long names are those of OME-Zarr.
LONG = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "in": "inch",
    "m": "meter",
    "km": "kilometer",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}
_OTHERS = {"um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "å": "Å", "\\u00c5": "Å", "sec": "s", "hr": "h"}
_OTHERS |= {"msec": "ms", "usec": "µs", "us": "µs"} | {long: short for short, long in LONG.items()}


def named(text: object) -> str | None:
    """The usual symbol for a unit. One that is not known keeps its name, and "pixel" is no unit."""
    name = str(text or "").strip()
    word = name.lower().replace("metre", "meter")
    if word in ("", "pixel", "pixels", "px", "unknown", "none"):
        return None
    return name if name in LONG else _OTHERS.get(word) or _OTHERS.get(word.removesuffix("s"), name)


def of_height(text: str | None) -> float | None:
    """The metres in a unit of elevation, if it is one."""
    words = str(text).lower().replace("_", " ").split()
    if {"ft", "foot", "feet", "ftus", "us-ft"} & {*words}:
        return SURVEY_FOOT if {"us", "survey", "ftus", "us-ft"} & {*words} else FOOT
    return 1.0 if named(text) == "m" else None


def ratio(unit: str | None, other: str | None) -> float:
    """How many of `other` make one `unit`: 1 unless both are lengths, or both are times."""
    for table in (METRES, SECONDS):
        if unit in table and other in table:
            return float(f"{table[unit] / table[other]:.12g}")
    return 1.0
