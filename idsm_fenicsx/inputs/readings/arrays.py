"""Files of named arrays: which of them are the readings. NumPy's own files are read here too."""

import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from ...errors import InputError, suggestion
from ...support.arrays import Array
from ..tables import Table
from ..text import check_archive, check_size
from .raw import Raw, Request
from .table import NAMES, labelled

KUOPIO = {
    "currents": ("Inj", "Injref", "CurrentPattern"),
    "weights": ("Mpat", "MeasPattern"),
    "voltages": ("Uel", "Uelref"),
}
RATES = ("fr", "rate", "framerate", "frame_rate", "fps")


def read_numpy(request: Request) -> Raw:
    return choose(request, numpy_arrays(request), "NumPy")


def numpy_arrays(request: Request) -> dict[str, Array]:
    path = request.path
    try:
        if zipfile.is_zipfile(path):
            check_archive(path)
            with np.load(path, allow_pickle=False) as archive:
                stored = {
                    name: each for name, each in archive.items() if isinstance(each, np.ndarray)
                }
        else:
            stored = {"array": np.array(np.load(path, allow_pickle=False, mmap_mode="r"))}
    except InputError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error) or "object" in str(error).lower():
            raise InputError(
                f"{path} holds pickled objects, which are never loaded. Save plain arrays."
            ) from None
        raise InputError(
            f"{path} is damaged or cut short, or is not a NumPy file ({error})."
        ) from None
    arrays = {name: each for name, each in stored.items() if not each.dtype.names}
    return arrays | {
        f"{name}.{part}": each[part]
        for name, each in stored.items()
        for part in each.dtype.names or ()
    }


def choose(request: Request, arrays: Mapping[str, Array], kind: str) -> Raw:
    """The Kuopio layout, or named columns, or else one array of bare voltages."""
    arrays = {
        name: each for name, each in arrays.items() if each.dtype.kind in "fiuc" and each.size
    }
    variable = request.variable
    if variable is not None and not any(f"{name}.".startswith(f"{variable}.") for name in arrays):
        raise InputError(
            f"{request.path} has no variable '{variable}'. {suggestion(variable, arrays)}"
        )
    within = {
        name: each
        for name, each in arrays.items()
        if f"{name}.".startswith(f"{variable}.") or not variable
    }
    rates = [
        float(each.real.item())
        for name, each in arrays.items()
        if _leaf(name).lower() in RATES and each.size == 1
    ]
    parents = {name.rpartition(".")[0] for name in within}
    found = []
    for parent in sorted(parents):
        family = {
            _leaf(name): each for name, each in arrays.items() if name.rpartition(".")[0] == parent
        }
        chosen = _leaf(variable) if variable in arrays else None
        if raw := _kuopio(request, family, chosen, kind) or (
            None if chosen else _columns(request, family, kind)
        ):
            found.append(raw)
    if len(found) == 1:
        return found[0]
    fitting = {
        name: each
        for name, each in within.items()
        if variable in arrays or len(arrays) == 1 or _may_be_frames(each, request.electrodes)
    }
    if len(fitting) != 1 or found:
        key = "data.reference_variable" if request.is_reference else "data.variable"
        listed = ", ".join(
            f"{name} {list(each.shape)}" for name, each in list((fitting or within).items())[:20]
        )
        raise InputError(
            f"{request.path}: say with {key} which variable holds the voltages. It has: "
            f"{listed or 'no numbers'}."
        )
    ((name, values),) = fitting.items()
    return Raw(f"{kind} ({name})", _finite(request, name, values), rate=rates[0] if rates else None)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _may_be_frames(values: Array, electrodes: int) -> bool:
    return values.size > 4 * max(electrodes, 4) and values.squeeze().ndim <= 3


def _finite(request: Request, name: str, values: Array) -> Array:
    check_size(request.path, values.size * (16 if np.iscomplexobj(values) else 8))
    if np.isinf(values).any():
        raise InputError(
            f"{request.path}: {name} must hold finite numbers, or NaN for missing ones."
        )
    return values.astype(complex if np.iscomplexobj(values) else float)


def _columns(request: Request, family: Mapping[str, Array], kind: str) -> Raw | None:
    columns = {}
    for column, others in NAMES.items():
        for name in (name for name in family if name.lower().replace(" ", "") in (column, *others)):
            columns[column] = _finite(request, name, family[name]).ravel()
    if not set("abmn") <= set(columns):
        return None
    count = len(columns["a"])
    if any(len(each) not in (1, count) for each in columns.values()):
        raise InputError(f"{request.path}: the arrays {', '.join(columns)} must be equally long.")
    columns = {name: np.broadcast_to(each, count) for name, each in columns.items()}
    return labelled(
        request, Table(request.path, columns, np.arange(count) + 1), f"{kind} (named columns)"
    )


def _kuopio(
    request: Request, family: Mapping[str, Array], chosen: str | None, kind: str
) -> Raw | None:
    matrices: list[Array] = []
    for role, names in KUOPIO.items():
        present = (
            [chosen]
            if chosen and role == "voltages"
            else [name for name in names if name in family]
        )
        if not present:
            if matrices and role == "voltages":
                raise InputError(
                    f"{request.path}: no variable Uel holds the voltages. Is the file cut short?"
                )
            return None
        wants_ref = chosen.endswith("ref") if chosen else request.is_reference
        name = min(present, key=lambda name: name.endswith("ref") != wants_ref)
        matrix = _finite(request, name, np.atleast_2d(family[name]))
        if role != "voltages" and (
            request.electrodes not in (0, len(matrix)) or np.iscomplexobj(matrix)
        ):
            raise InputError(
                f"{request.path}: {name} has {len(matrix)} rows, one for each electrode, but the "
                f"case has {request.electrodes}. It must be real, too."
            )
        matrices.append(matrix)
    currents, weights, voltages = matrices
    each, patterns = weights.shape[1], currents.shape[1]
    if voltages.shape == (1, each * patterns):
        voltages = voltages.T
    if voltages.shape[:2] != (each, patterns) and len(voltages) != each * patterns:
        raise InputError(
            f"{request.path}: the voltages are {' × '.join(map(str, voltages.shape))}, but there "
            f"are {each} readings for each of {patterns} patterns."
        )
    frames = voltages.reshape(each * patterns, -1, order="F").T
    return Raw(
        f"{kind} (Kuopio layout)",
        frames,
        np.repeat(currents.T, each, axis=0),
        np.tile(weights.T, (patterns, 1)),
    )
