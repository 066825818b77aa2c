"""The package's requirements, which leave a FEniCSx of the user's own alone.

The community wheel would overwrite the `dolfinx` and `petsc4py` of conda-forge's build, since pip
does not know that they are the same modules. IDSM_FENICSX=wheel or =own overrides the choice.
"""

import os
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface

# Without the version in this marker, pip on an older Python blames the wheel instead of the Python.
WHEEL = (
    "dolfinx-solver-real==0.11.0.post0; python_version >= '3.12' "
    "and sys_platform == 'linux' and platform_machine == 'x86_64'"
)


def has_own_fenicsx() -> bool:
    """pip hides the environment's packages from a build, but not their folder."""
    if choice := os.environ.get("IDSM_FENICSX"):
        return choice == "own"
    packages = Path(sysconfig.get_path("platlib"))
    if any(packages.glob("dolfinx_solver_real-*")):
        return False
    return (packages / "dolfinx").is_dir() or "DOLFINX_DIR" in os.environ


class Requirements(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        metadata["dependencies"] = self.config["requires"] + [WHEEL] * (not has_own_fenicsx())
