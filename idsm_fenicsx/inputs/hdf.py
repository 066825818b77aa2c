"""An HDF5 file as plain arrays. Nothing that points outside the file is followed."""

from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from .text import check_size


def datasets(path: Path) -> tuple[dict[str, Array], dict[str, dict[str, Any]]]:
    """The arrays by their paths, and the attributes of every array and group."""
    import h5py

    with h5py.File(path) as file:
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)
        own = {
            name: node
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset)
            and node.shape is not None
            and not (node.external or node.is_virtual)
        }
        check_size(path, sum(max(node.nbytes, 8 * node.size) for node in own.values()))
        attributes = {
            name: {
                key: node.attrs[key]
                for key in node.attrs
                if key in ("MATLAB_class", "MATLAB_sparse")
            }
            for name, node in nodes.items()
        }
        return {name: np.asarray(node[()]) for name, node in own.items()}, attributes
