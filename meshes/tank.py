"""Write a round tank as a gmsh file, with vertices at its electrodes' ends.

Physical group k is electrode k.

python meshes/tank.py tank.msh --radius 0.115 --count 32 --width 0.01129
"""

import argparse

from idsm_fenicsx import Ring
from idsm_fenicsx.domains.meshing import default_cell_size, write_ellipse
from idsm_fenicsx.domains.session import with_gmsh
from idsm_fenicsx.outputs.folder import written_whole

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("file", nargs="?", default="tank.msh")
parser.add_argument("--radius", type=float, default=0.14)
parser.add_argument("--count", type=int, default=16)
parser.add_argument("--width", type=float, default=0.025)
parser.add_argument(
    "--first-angle", type=float, default=90, help="degrees anticlockwise from the x axis"
)
parser.add_argument("--clockwise", action="store_true")
parser.add_argument("--cell-size", type=float)
options = parser.parse_args()

axes = [options.radius, options.radius]
ring = Ring(
    count=options.count,
    width=options.width,
    first_angle=options.first_angle,
    clockwise=options.clockwise,
)
with written_whole(options.file) as path:
    with_gmsh(write_ellipse, path, axes, options.cell_size or default_cell_size(axes), ring)
print(f"Wrote {options.file}.")
