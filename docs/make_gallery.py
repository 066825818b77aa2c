"""Draw the manual's pictures into docs/pictures. Run it on one rank.

    python docs/make_gallery.py [FOLDER]

It draws the paper's five figures, and each example with its fitted inclusions. Given a folder with
the .mat files of the Kuopio Tomography Challenge 2023, it draws the measured tank too.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

import idsm_fenicsx as idsm
from idsm_fenicsx.cases.figures import EXAMPLES, FIGURES, paper_figure

HERE = Path(__file__).resolve().parent
WIDEST = 1300  # pixels: enough for a page in a browser


def keep(name: str, draw: Callable[[Path], object]) -> None:
    """Narrowed and with 256 colours, since every version stays in the repository."""
    with tempfile.TemporaryDirectory() as folder:
        draw(whole := Path(folder, "picture.png"))
        picture = Image.open(whole).convert("RGB")
    picture.thumbnail((WIDEST, picture.height), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        HERE / "pictures" / f"{name}.png", optimize=True
    )


for number, (example, _) in FIGURES.items():
    keep(f"figure-{number}", partial(paper_figure, number))
    case = idsm.Case(EXAMPLES / f"{example}.toml")
    keep(example, case.reconstruct(case.simulate()).with_truth(case.inclusions).plot)

for folder in map(Path, sys.argv[1:]):
    files = {
        "data.file": str(folder.resolve() / "data1.mat"),
        "data.reference": str(folder.resolve() / "ref.mat"),
    }
    keep("tank", idsm.Case(HERE.parent / "benchmarks" / "ktc2023.toml", files).reconstruct().plot)
