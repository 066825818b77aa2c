"""Units of length, as files and cases write them."""

METRES = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "in": 0.0254}
METRES |= dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
METRES |= dict.fromkeys(("ft", "foot", "feet"), 0.3048)


def metres(unit: str | None) -> float | None:
    """In one of that unit, if it is a length."""
    return METRES.get((unit or "").strip(" ()[]").lower())


def conversion(written: str | None, wanted: str | None) -> float:
    """The factor from one unit to the other; 1 unless both are known."""
    one, other = metres(written), metres(wanted)
    return one / other if one and other else 1.0
