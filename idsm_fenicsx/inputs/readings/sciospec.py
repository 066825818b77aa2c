"""Sciospec's .eit: one frame as text, with a header, and then each pattern's pair and volts."""

import re

import numpy as np

from ...errors import InputError
from ..numbers import numbers_of
from ..text import decodings
from .raw import Raw, Request

FREQUENCIES, CURRENT, RATE, MODE = 7, 8, 9, 13  # lines of the header, from 0
SKIPS = {1: 0, 2: 1, 3: 3, 4: 5}  # from the mode to the step between a reading's two channels


def read(request: Request) -> Raw:
    """`variable` picks one of several frequencies by its number, from 1."""
    path = request.path
    lines = [line.strip() for line in next(decodings(path)).strip().split("\n")]
    try:
        length = int(numbers_of(lines[0])[0])
        header, body = lines[:length], [numbers_of(line) for line in lines[length:] if line]
        count, current, rate = (
            numbers_of(header[each])[0] for each in (FREQUENCIES, CURRENT, RATE)
        )
        step = SKIPS[int(numbers_of(header[MODE])[0])] if length > MODE else 0
        lists = [[*map(int, re.findall(r"\d+", line))] for line in header if "Channels" in line]
        stride, chosen = int(count) + 1, int(request.variable or 1)
        drives, volts = np.array(body[::stride]).astype(int), np.array(body[chosen::stride])
        used = lists[0] if lists else list(range(1, drives.max() + 1))
        listed = lists[-1] if len(lists) > 1 else range(1, volts.shape[1] // 2 + 1)
        values = (volts[:, ::2] + 1j * volts[:, 1::2])[:, [listed.index(each) for each in used]]
        unit = np.eye(len(used))
        patterns = np.array([unit[used.index(a)] - unit[used.index(b)] for a, b in drives])
        if len(patterns) != len(values) or len(body) % stride:
            raise ValueError("a pattern has no voltages")
    except (ValueError, LookupError) as error:
        raise InputError(f"{path} is cut short, or is not a Sciospec frame ({error}).") from None
    if stride > 2 and not (request.variable and 0 < chosen < stride):
        raise InputError(
            f"{path} has {stride - 1} frequencies. Pick one by its number, with data.variable."
        )
    currents = current * np.repeat(patterns, len(used), axis=0)
    weights = np.tile(unit - np.roll(unit, step, axis=1) if step else unit, (len(patterns), 1))
    free = ~(currents * weights).any(axis=1)  # the converter clips on the driven electrodes
    return Raw("Sciospec", values.reshape(1, -1)[:, free], currents[free], weights[free], rate=rate)
