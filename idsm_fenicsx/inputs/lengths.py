"""Units of length and of resistivity, as files and cases write them."""

import re
import unicodedata

METRES = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "in": 0.0254}
METRES |= dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
METRES |= dict.fromkeys(("ft", "foot", "feet"), 0.3048)
PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "d": 0.1, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}


def metres(unit: str | None) -> float | None:
    """In one of that unit, if it is a length."""
    return METRES.get((unit or "").strip(" ()[]").lower())


def conversion(written: str | None, wanted: str | None) -> float:
    """The factor from one unit to the other; 1 unless both are known."""
    one, other = metres(written), metres(wanted)
    return one / other if one and other else 1.0


def ohm_metres(unit: str) -> float | None:
    """In one of that unit, if it is a resistivity's, such as Ohm.m or kΩ cm."""
    match = re.fullmatch(r"([kM]?)(?i:ohms?|ω|o)[-\s.·*_]*(\w+)", _plain(unit))
    return PREFIXES[match[1]] * size if match and (size := metres(match[2])) else None


def siemens_per_metre(unit: str) -> float | None:
    """In one of that unit, if it is a conductivity's, such as mS/m or µS/cm."""
    match = re.fullmatch(r"([dmuμ]?)S\s*/\s*(\w+)", _plain(unit))
    return PREFIXES[match[1]] / size if match and (size := metres(match[2])) else None


def _plain(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip(" ()[]")
