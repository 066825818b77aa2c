"""Draw the manual's pictures. With a folder of the challenge's .mat files, also the measured tank.

python docs/make_gallery.py [FOLDER]
"""

import sys
from pathlib import Path

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import DEMOS

HERE = Path(__file__).resolve().parent


def draw(result: idsm.Result, name: str) -> None:
    path = HERE / "pictures" / f"{name}.png"
    path.unlink(missing_ok=True)  # or the old picture would be kept beside the new
    result.plot(path)


for name in DEMOS:
    case = idsm.Case(Path(idsm.__file__).with_name("examples") / f"{name}.toml")
    draw(case.reconstruct(case.simulate()).with_truth(case.inclusions), name)

for folder in map(Path, sys.argv[1:]):
    files = {
        "data.file": str(folder.resolve() / "data1.mat"),
        "data.reference": str(folder.resolve() / "ref.mat"),
    }
    draw(idsm.Case(HERE.parent / "benchmarks" / "ktc2023.toml", files).reconstruct(), "tank")
