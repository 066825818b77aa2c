"""Draw the manual's pictures into docs/pictures. Run it on one rank.

    python docs/make_gallery.py [FOLDER]

It draws the paper's five figures, each example with its fitted inclusions, the starters, and the
worked examples of the manual's pages. Given a folder with the .mat files of the Kuopio Tomography
Challenge 2023, it draws the measured tank too. report.png is a browser's view of the tank's report.
"""

import re
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image

import idsm_fenicsx as idsm
from idsm_fenicsx.cases.figures import EXAMPLES, FIGURES, paper_figure
from idsm_fenicsx.cli import main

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


def run(case: str, command: str, path: Path) -> None:
    """Simulate the case with that text, and draw what the command makes of it."""
    (source := path.with_name("source.toml")).write_text(case, encoding="utf-8")
    made, result = path.with_name("made"), path.with_name("result")
    assert main(["simulate", str(source), "--out", str(made)]) == 0
    assert main([command, str(made / "case.toml"), "--out", str(result)]) == 0
    with Image.open(next(result.glob("*.png"), result / "movie.gif")) as picture:
        picture.seek(picture.n_frames - 1)
        picture.save(path)


for kind in ("tank", "wall", "crack", "light", "waves"):
    starter = (EXAMPLES / f"starter-{kind}.toml").read_text(encoding="utf-8")
    keep(f"{kind}-starter", partial(run, starter, "reconstruct"))

for page, title in {"ground": "line", "chest": "chest", "series": "rod"}.items():
    text = (HERE / f"{page}.md").read_text(encoding="utf-8")
    (block,) = re.findall(rf'(?s)```toml title="{title}.toml"\n(.*?)```', text)
    keep(page, partial(run, block, "reconstruct" if page == "ground" else "track"))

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
