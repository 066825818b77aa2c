"""The moves of the ground's interfaces, which are sought where the smooth section blurs a step."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..fitting.trial import Trial
from ..parts.base import Part
from ..parts.field import Field
from ..parts.interface import Horizon, Interface, Plane
from .inversion import inversion_of
from .loop import Move

DEPTHS = np.geomspace(0.05, 0.6, 10)  # of the image's, at which a horizon is looked for
PLACES = np.linspace(0.15, 0.85, 21)  # of its width, at which a fault is
DIPS = (-0.6, 0.0, 0.6)  # a fault's run along the line, for each unit of depth
BLURRED = 0.3  # of the smooth section's variance: a step that holds less is not tried
LEAST_RATIO = 0.6  # the same, for its log ratio
MOST_INTERFACES = 3


def interface_moves(trial: Trial) -> Iterator[Move]:
    present, wanted = trial.of_kind(Interface), inversion_of(trial).odds.given.interfaces
    for number, each in enumerate(present):
        yield Move(("no interface", number), _exchanged(trial, trial.parts, each, -1))
    if len(present) == wanted:  # then none can come before another has gone
        for step, (number, each) in itertools.product(steps(trial), enumerate(present)):
            yield Move((step.kind, "for", number), _exchanged(trial, step.parts, each, -1))
    elif len(present) < max(MOST_INTERFACES, wanted or 0):
        yield from steps(trial)


def steps(trial: Trial) -> Iterator[Move]:
    """The horizon and the fault that match the smooth fields best, the better first. Collective."""
    body, lattice = trial.fitter.body, trial.fitter.body.geometry.lattice
    smooth = [each for each in trial.of_kind(Field) if each.kind != "interface" and not each.row]
    logs = lattice.average(np.sum([each.logs for each in smooth], axis=0))
    (low, high), burial = body.extent, lattice.average(body.burial(body.centres))
    depths, imaged = DEPTHS * (body.lowest_surface - low[-1]), lattice.average(body.geometry.imaged)
    # Between counting sites, which crowd under the electrodes, and counting areas.
    weights = np.sqrt(lattice.masses) * (imaged > 0.5) * (burial < 1.2 * depths[-1])
    weights /= weights.sum()
    logs -= weights @ logs

    def best_of(distances: np.ndarray) -> tuple[float, int, float]:
        sides = np.clip(distances / lattice.spacings, -1, 1) / 2
        sides -= (sides @ weights)[:, None]
        ratios = sides @ (weights * logs) / (sides**2 @ weights + 1e-300)
        shares = ratios**2 * (sides**2 @ weights) / (weights @ logs**2 + 1e-300)
        best = int(shares.argmax())
        return trial.comm.bcast((float(shares[best]), best, float(ratios[best])))

    share, best, ratio = best_of(burial - depths[:, None])
    found: list[tuple[float, Interface]] = [(share, Horizon.at(body, 0, depths[best], ratio))]
    if body.geometry.dim == 2:
        normals = np.array([[1, dip] / np.hypot(1, dip) for dip in DIPS])
        tops = [[low[0] + each * (high - low)[0], body.lowest_surface] for each in PLACES]
        planes = [(normal, normal @ top) for normal, top in itertools.product(normals, tops)]
        share, best, ratio = best_of(np.array([lattice.centres @ n - at for n, at in planes]))
        found.append((share, Plane.at(body, 0, *planes[best], ratio)))
    count, wanted = len(trial.of_kind(Interface)), inversion_of(trial).odds.given.interfaces
    for rank, (share, new) in enumerate(sorted(found, key=lambda each: -each[0])):
        is_plain = share > BLURRED and abs(new.values[-1]) > LEAST_RATIO
        if is_plain or (count < (wanted or 0) and (not rank or isinstance(new, Horizon))):
            parts = _exchanged(trial, trial.parts, new, 1)
            yield Move((type(new).__name__, count), parts, undo=("no interface", count))


def _exchanged(trial: Trial, parts: Sequence[Part], step: Interface, sign: int) -> list[Part]:
    """With that step put in, or taken out, and the smooth fields changed to make up for it."""
    average = trial.fitter.body.geometry.lattice.average
    fields: dict[str, Field] = {
        each.kind: each for each in parts if isinstance(each, Field) and each.row == step.row
    }
    logs = average(
        sum(fields[kind].logs for kind in ("layers", "heterogeneity")) - sign * step.logs
    )
    mean = float(np.median(logs))
    values = {"level": fields["level"].values + mean, "heterogeneity": logs - mean}
    values["layers"] = 0 * fields["layers"].values
    changed: dict[Part, Part] = {
        fields[kind]: replace(fields[kind], values=each) for kind, each in values.items()
    }
    return [changed.get(each, each) for each in parts if each is not step] + [step] * (sign > 0)
