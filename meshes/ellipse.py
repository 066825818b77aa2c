"""Write the paper's ellipse, or an ellipsoid, as a gmsh file.

python meshes/ellipse.py ellipse.msh --semi-axes 1 0.8 --cell-size 0.0123
"""

import argparse

from idsm_fenicsx.domains.meshing import default_cell_size, write_ellipse
from idsm_fenicsx.domains.session import with_gmsh
from idsm_fenicsx.outputs.folder import written_whole

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("file", nargs="?", default="ellipse.msh")
parser.add_argument(
    "--semi-axes", type=float, nargs="+", default=[1.0, 0.8], help="two numbers, or three"
)
parser.add_argument("--cell-size", type=float)
options = parser.parse_args()

with written_whole(options.file) as path:
    with_gmsh(
        write_ellipse,
        path,
        options.semi_axes,
        options.cell_size or default_cell_size(options.semi_axes),
        None,
    )
print(f"Wrote {options.file}.")
