"""The table of formats.

A file is known by what it holds, and by its ending only if it has no mark.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import InputError
from ..text import check_size, first_text, require_file
from . import (
    abem,
    ares,
    arrays,
    bert,
    crtomo,
    goemf,
    light,
    lippmann,
    manchester,
    matlab,
    openeit,
    res2dinv,
    resipy,
    sciospec,
    snirf,
    sting,
    syscal,
    table,
)
from .raw import Raw, Request
from .unknown import looks_like, unknown_format


@dataclass(frozen=True)
class Start:
    """A file's first bytes, the same as text, and its ending."""

    content: bytes
    text: str
    suffix: str

    def has(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.text, re.IGNORECASE | re.MULTILINE))

    @property
    def is_hdf(self) -> bool:
        return b"\x89HDF" in (self.content[:4], self.content[512:516])


WITH_VARIABLES = ("MATLAB", "NumPy", "NIRFAST", "SNIRF", "Sciospec", "Lippmann")
FORMATS: list[tuple[Callable[[Start], bool], Callable[[Request], Raw]]] = [
    (lambda file: file.content.startswith(b"\x89HDF") and file.suffix != ".mat", snirf.read),
    (
        lambda file: file.is_hdf or file.content.startswith(b"MATLAB") or file.suffix == ".mat",
        matlab.read,
    ),
    (
        lambda file: (
            file.content.startswith(b"\x93NUMPY")
            or (file.content.startswith(b"PK") and b".npy" in file.content[:300])
        ),
        arrays.read_numpy,
    ),
    (lambda file: file.suffix == ".get" and b"Draeger" not in file.content[:200], goemf.read),
    (
        lambda file: (
            file.has(r"^\W*MeasurementChannels")
            or (file.suffix == ".eit" and file.has(r"\A\W*\d+\W*$"))
        ),
        sciospec.read,
    ),
    (lambda file: file.has(r"^\W*#\s*MEAS\b") and file.has(r"^\W*#\s*Vector"), manchester.read),
    (lambda file: file.has(r"^\W*magnitudes\s*:"), openeit.read),
    (lambda file: file.has(r"^\W*source\W+det\W+w\d"), light.read_nirfast),
    (lambda file: bert.is_bert(file.text), bert.read),
    (lambda file: file.has(abem.TERRAMETER), abem.read_terrameter),
    (lambda file: file.has(abem.LUND), abem.read_lund),
    (lambda file: file.has(lippmann.MARK), lippmann.read),
    (lambda file: file.has(ares.MARK), ares.read),
    (lambda file: file.has(crtomo.MARK), crtomo.read),
    (lambda file: file.has(resipy.MARK), resipy.read),
    (lambda file: file.has(syscal.MARK), syscal.read),
    (lambda file: file.has(sting.MARK), sting.read),
    (lambda file: file.has(res2dinv.MARK), res2dinv.read),
    (
        lambda file: file.has(r"^(?=.*\b(source|src)\b)(?=.*\bdet(ector)?\b).*\n[^a-z]*\d"),
        light.read_table,
    ),
    (lambda file: file.has(r"^\W*(source|src)\b.*\bdet"), light.read_table),
]


def read_raw(request: Request, *, is_light: bool = False) -> Raw:
    path = request.path
    require_file(path)
    check_size(path)
    with path.open("rb") as file:
        content = file.read(32_768)
    if not content.strip():
        raise InputError(f"{path} is empty.")
    start = Start(content, first_text(content), path.suffix.lower())
    reader = next((read for matches, read in FORMATS if matches(start)), None)
    if reader is None and (kind := looks_like(content, start.text)):
        raise InputError(unknown_format(path, kind))
    raw = (reader or (light.read_table if is_light else table.read))(request)
    has_choice = raw.format.startswith(WITH_VARIABLES)
    if request.variable and not has_choice and not start.has(r"freq|wavelength"):
        raise InputError(
            f"{path} is {raw.format}, which has no variables. Leave out '{request.variable}'."
        )
    return raw
