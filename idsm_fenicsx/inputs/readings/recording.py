"""A recording: the frames of one file or of many, whatever their format."""

import glob
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.reporting import warn
from .formats import read_raw
from .matching import as_one
from .pairing import paired_voltages
from .protocol import against_neighbours, labelled
from .raw import Raw, Request

type Frames = int | Sequence[int] | str | None


@dataclass(frozen=True)
class Recording:
    """`currents` and `weights`, or for light `pairs`, say what each reading of a frame is.

    Iterating gives each frame's readings. Files of one frame each are read only when they are due.
    """

    name: str
    first: Raw
    count: int
    frame: Callable[[int], Array]
    """The readings of a frame, by its number from 1."""

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Array]:
        return map(self.frame, range(1, self.count + 1))

    @property
    def currents(self) -> Array:
        if self.first.currents is None:
            raise InputError(f"{self.name} holds light, not voltages. Use [optodes].")
        return self.first.currents

    @property
    def weights(self) -> Array:
        if self.first.weights is None:
            raise InputError(f"{self.name} holds light, not voltages. Use [optodes].")
        return self.first.weights

    @property
    def pairs(self) -> Array:
        if self.first.pairs is None:
            raise InputError(
                f"{self.name} does not say which source and detector each reading has."
            )
        return self.first.pairs

    @property
    def rate(self) -> float | None:
        """Frames a second, if the file says."""
        return self.first.rate

    def numbers(self, frames: Frames = None) -> range:
        """Those of one frame, of [first, last], or of all."""
        if frames is None or isinstance(frames, str):
            return range(1, self.count + 1)
        first, last = (frames, frames) if isinstance(frames, int) else frames
        if not 1 <= first <= last <= self.count:
            raise InputError(
                f"{self.name} has frames 1 to {self.count}, so {frames} cannot be taken."
            )
        return range(first, last + 1)

    def mean(self, frames: Frames = None) -> Array:
        """Each reading's mean over the frames that have it."""
        sums, counts = np.zeros(1), np.zeros(1)
        for values in map(self.frame, self.numbers(frames)):
            sums, counts = sums + np.nan_to_num(values), counts + np.isfinite(values)
        return np.where(counts > 0, sums / counts.clip(1), np.nan)


def read_recording(
    path: str | PathLike[str],
    *,
    electrodes: int = 0,
    variable: str | None = None,
    protocol: Mapping[str, Any] | None = None,
) -> Recording:
    """Read any known format. A pattern such as "run/*.eit" is one frame a file.

    `electrodes` is their count, or zero for light and for files that list theirs. `protocol` has
    the keys of a case's [protocol] table, with `currents` as a matrix with a row for each pattern.
    """
    return open_recording(Request(Path(path), variable, electrodes), protocol or {})


def open_recording(
    request: Request,
    protocol: Mapping[str, Any],
    excluded: Sequence[int] = (),
    *,
    is_light: bool = False,
    match: Callable[[Raw, str], Raw] = lambda raw, _: raw,
    others: Sequence[Path] = (),
) -> Recording:
    """`match` renumbers a named file's electrodes. `others` hold more of the same frame."""

    def load(path: Path, before: int = 0) -> Raw:
        own = replace(request, path=path, ignore=[each - before for each in request.ignore])
        raw = read_raw(own, is_light=is_light)
        if raw.pairs is not None or is_light:
            return raw
        raw = match(raw, str(path))
        is_bare, raw = raw.currents is None, labelled(own, raw, protocol)
        if is_bare or raw.format.startswith(("Sciospec", "MATLAB", "NumPy")):
            raw = against_neighbours(raw, np.array(excluded) - 1)
        assert raw.currents is not None
        if request.electrodes not in (0, raw.currents.shape[1]):
            raise InputError(
                f"{path} uses {raw.currents.shape[1]} electrodes, but the case has "
                f"{request.electrodes}."
            )
        return raw

    files, name = matching_files(request.path), str(request.path)
    first = load(files[0])
    for path in others:
        before = len(first.values.T if first.rows is None else first.rows)
        first = as_one(first, load(path, before), str(path))
    if len(files) == 1:
        return Recording(name, first, len(first.values), lambda number: first.values[number - 1])

    @lru_cache(maxsize=1)
    def frame(number: int) -> Array:
        try:
            raw = load(files[number - 1])
            if raw.values.shape != (1, first.values.shape[1]) or not _same_readings(raw, first):
                if len(raw.values) == 1 and (values := _shared_with(first, raw)) is not None:
                    return values
                raise InputError(
                    f"{files[number - 1]} is not one frame of the same readings as {files[0].name}."
                )
        except InputError as error:
            warn(f"Frame {number} is taken as missing: {error}")
            return np.full(first.values.shape[1], np.nan)
        if raw.currents is None or first.currents is None or "nominal_current" in raw.protocol:
            return raw.values[0]
        return raw.values[0] * abs(first.currents).sum(axis=1) / abs(raw.currents).sum(axis=1)

    if len(first.values) > 1:
        raise InputError(
            f"{files[0]} has {len(first.values)} frames, but a pattern takes one frame a file."
        )
    return Recording(name, first, len(files), frame)


def matching_files(path: Path) -> list[Path]:
    """The file itself; or those that match its pattern, with 2 before 10."""
    if path.exists() or not re.search(r"[*?]", str(path)):
        return [path]
    pattern = re.sub(r"\[", "[[]", str(path))
    found = [each for each in map(Path, glob.glob(pattern)) if each.is_file()]  # noqa: PTH207
    if not found:
        raise InputError(f"{path}: no file matches this pattern.")
    return sorted(
        found, key=lambda each: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(each))
    )


def _shared_with(first: Raw, raw: Raw) -> Array | None:
    """The values of the first file's readings, if this one has most of them."""
    if raw.currents is None or raw.weights is None or first.currents is None:
        return None
    own = raw.currents, raw.weights, raw.values[0]
    values, paired = paired_voltages(own, first.currents, np.asarray(first.weights))
    return values if paired.mean() > 0.5 else None


def _same_readings(one: Raw, other: Raw) -> bool:
    labels = [
        (getattr(one, name), getattr(other, name)) for name in ("currents", "weights", "pairs")
    ]
    return all(
        a is None
        or np.array_equal(
            np.sign(a) if a.dtype == float else a, np.sign(b) if b.dtype == float else b
        )
        for a, b in labels
    )
