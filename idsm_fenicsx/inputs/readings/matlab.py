"""MATLAB files from version 4 to 7.3, as named arrays. A struct's fields are `name.field`."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...support.arrays import Array
from ..hdf import datasets
from ..text import check_size
from .arrays import choose
from .raw import Raw, Request

COMPRESSED = 15  # the type of a compressed element in version 5


def read(request: Request) -> Raw:
    return choose(request, matlab_arrays(request.path), "MATLAB")


def matlab_arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file:
            start = file.read(520)
        if b"\x89HDF" in (start[:4], start[512:516]):
            return _version_7_3(path)
        from scipy.io import loadmat

        check_size(path, _inflated_size(path) if start.startswith(b"MATLAB") else 0)
        variables = {
            name: each
            for name, each in loadmat(path, spmatrix=False).items()
            if not name.startswith("__")
        }
        return dict(
            pair for name, each in variables.items() for pair in _flattened(path, name, each)
        )
    except InputError:
        raise
    except Exception as error:  # both libraries raise many kinds for a damaged file
        raise InputError(
            f"{path} is cut short, or is not a MATLAB file ({error}). Copy or save it again."
        ) from None


def _flattened(path: Path, name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if scipy.sparse.issparse(value):
        check_size(path, 8 * value.shape[0] * value.shape[1])
        yield name, value.toarray()
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype.kind == "O"):
        for index, item in enumerate(value.ravel(order="F"), start=1):
            label = name if value.size == 1 else f"{name}.{index}"
            for part in value.dtype.names or [""]:
                yield from _flattened(
                    path, f"{label}.{part}".rstrip("."), item[part] if part else item
                )
    elif isinstance(value, np.ndarray):
        yield name, value


def _inflated_size(path: Path) -> int:
    """Each compressed element begins with its own size."""
    size = 0
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if kind == COMPRESSED:
                length = struct.unpack(
                    f"{order}II", zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                )[1]
            size += length
            file.seek(end)
    return size


def _version_7_3(path: Path) -> dict[str, Array]:
    """HDF5, with columns first. A sparse matrix is a group of its compressed columns."""
    stored, attributes = datasets(path)
    arrays = {}
    for name, values in stored.items():
        parent, _, leaf = name.rpartition("/")
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        if (rows := attributes.get(parent, {}).get("MATLAB_sparse")) is None:
            if not name.startswith("#") and attributes[name].get("MATLAB_class") != b"char":
                arrays[name] = values.T
        elif leaf == "data":
            starts = stored[f"{parent}/jc"].astype(int)
            check_size(path, 8 * int(rows) * len(starts))
            entries = values, stored[f"{parent}/ir"].astype(int), starts
            arrays[parent] = scipy.sparse.csc_array(entries, (int(rows), len(starts) - 1)).toarray()
    return {name.replace("/", "."): each for name, each in arrays.items()}
