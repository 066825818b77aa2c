"""Write a cylindrical tank with rings of square electrodes as a gmsh file.

Physical group k is electrode k.

They are numbered anticlockwise from the x axis, the lowest ring first.

    python meshes/cylinder.py cylinder.msh --rings 2 --count 16
"""

import argparse
import itertools
import math

from idsm_fenicsx.domains.session import gmsh_session
from idsm_fenicsx.outputs.folder import written_whole

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("file", nargs="?", default="cylinder.msh")
parser.add_argument("--radius", type=float, default=0.1)
parser.add_argument("--height", type=float, default=0.15)
parser.add_argument("--rings", type=int, default=2)
parser.add_argument("--count", type=int, default=16, help="electrodes in each ring")
parser.add_argument("--width", type=float, default=0.02)
parser.add_argument("--cell-size", type=float, default=0.01)
options = parser.parse_args()
radius, width, pitch = options.radius, options.width, options.height / (options.rings + 1)
if width >= min(2 * math.pi * radius / options.count, pitch):
    parser.error("electrodes of that width would overlap")

with written_whole(options.file) as path, gmsh_session() as gmsh:
    occ, patches = gmsh.model.occ, []
    body = occ.addCylinder(0, 0, 0, 0, 0, options.height, radius)
    occ.rotate(
        [(3, body)], 0, 0, 0, 0, 0, 1, math.pi / options.count
    )  # the seam goes between two electrodes
    for ring, place in itertools.product(range(1, options.rings + 1), range(options.count)):
        start = 2 * math.pi * place / options.count - width / radius / 2
        x, y, z = radius * math.cos(start), radius * math.sin(start), ring * pitch - width / 2
        edge = occ.addLine(occ.addPoint(x, y, z), occ.addPoint(x, y, z + width))
        patches += [
            each
            for each in occ.revolve([(1, edge)], 0, 0, 0, 0, 0, 1, width / radius)
            if each[0] == 2
        ]
    volumes, *electrodes = occ.fragment([(3, body)], patches)[1]
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], tag=1000, name="body")
    for number, faces in enumerate(electrodes, start=1):
        gmsh.model.addPhysicalGroup(
            2, [tag for _, tag in faces], tag=number, name=f"electrode{number}"
        )
    gmsh.option.setNumber("Mesh.MeshSizeMax", options.cell_size)
    gmsh.model.mesh.generate(3)
    gmsh.write(path)
print(f"Wrote {options.file}.")
