"""The manual's commands and snippets, the demos and the benchmarks all run."""

import re

import pytest
from helpers import ROOT, launch
from matplotlib.image import imread

pytestmark = pytest.mark.one_rank
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SHELL = "import subprocess, sys; sys.exit(subprocess.call(['bash', '-e', '-c', sys.argv[1]]))"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs_from_top_to_bottom_and_its_links_lead_somewhere(page, folder):
    for name in ("demos", "meshes"):
        (folder / name).symlink_to(ROOT / name)
    text = page.read_text()
    for language, title, body in BLOCK.findall(text):
        if title:
            (folder / title).write_text(body)
        elif language != "console":
            done = launch("-c", *{"sh": [SHELL, body], "python": [body]}[language], cwd=folder)
            assert done.returncode == 0, f"{body}\n{done.stderr}"
    for target in re.findall(r"\]\((?!http)([\w./-]+)[#)]", re.sub(r"(?m)^    .*|`.*?`", "", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (ROOT / "demos").glob("*.py")} - {"eit"})
)
def test_demo_draws_its_figure(name, folder):
    """The gallery's page runs the first of them."""
    done = launch(ROOT / "demos" / f"{name}.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    (picture,) = folder.rglob("*.png")
    assert imread(picture)[..., :3].std() > 0.03


def test_ellipse_script_writes_a_mesh(folder):
    assert launch(ROOT / "meshes" / "ellipse.py", "--cell-size", "0.2", cwd=folder).returncode == 0
    assert (folder / "ellipse.msh").read_text().startswith("$MeshFormat")


@pytest.mark.parametrize(
    ("script", "arguments", "word"),
    [
        ("phantoms.py", ["--count", "1"], "| all | 1 |"),
        ("hard_tanks.py", ["--count", "1"], "| all | 1 |"),
        ("communication.py", [ROOT / "tests" / "format_1"], "reductions"),
    ],
)
def test_benchmark_prints_its_table(script, arguments, word):
    done = launch(ROOT / "benchmarks" / script, *arguments)
    assert word in done.stdout, done.stderr
