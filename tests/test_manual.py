"""The manual's commands and snippets, the demos and the benchmarks all run."""

import re
import runpy

import pytest
from helpers import ROOT, launch
from matplotlib.image import imread

pytestmark = pytest.mark.one_rank
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SHELL = "import os, sys; os.execvp('bash', ['bash', '-eo', 'pipefail', '-c', sys.argv[1]])"


def test_a_failing_command_fails_its_block():
    assert launch("-c", SHELL, "idsm reconstruct missing.toml | cat\ntrue").returncode == 2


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
    "name",
    sorted(
        {path.stem for path in (ROOT / "demos").glob("*.py")}
        - {"eit", "conductivity_potential", "dot", "cardiac", "nonsmooth"}
        - {"live", "elasticity", "helmholtz"}
    ),
)
def test_demo_draws_its_figure(name, folder):
    """The paper's five have tests of their own, and the gallery's page runs the first."""
    done = launch(ROOT / "demos" / f"{name}.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    (picture,) = folder.rglob("*.png")
    assert imread(picture)[..., :3].std() > 0.03


@pytest.mark.parametrize("name", ["elasticity", "helmholtz"])
def test_demo_of_a_new_model_finds_its_inclusions(name):
    demo = runpy.run_path(str(ROOT / "demos" / f"{name}.py"))
    result = demo["find"]()
    (unknown,) = result.summary["coefficients"]
    truth = [each.model_copy(update={"coefficient": unknown}) for each in demo["TRUTH"]]
    assert (
        runpy.run_path(str(ROOT / "benchmarks" / "scores.py"))["overlap"](result, truth, unknown)
        > 0.8
    )


def test_ellipse_script_writes_a_mesh(folder):
    assert launch(ROOT / "meshes" / "ellipse.py", "--cell-size", "0.2", cwd=folder).returncode == 0
    assert (folder / "ellipse.msh").read_text().startswith("$MeshFormat")


@pytest.mark.parametrize(
    ("script", "arguments", "word"),
    [
        ("phantoms.py", ["--count", "1"], "| all | 1 |"),
        ("hard_tanks.py", ["--count", "1"], "| all | 1 |"),
        ("real_bodies.py", ["--count", "1"], "| all | 1 |"),
        ("outlines.py", ["--count", "1", "--blind"], "| 1 |"),
        ("recordings.py", ["--count", "1", "--frames", "12"], "| 1 |"),
        ("light.py", ["--count", "1"], "| 1 |"),
        ("stages.py", ["--count", "1", "half"], "| half | 1 |"),
        ("growth.py", ["electrodes", "64"], "2 of 2"),
        ("communication.py", [ROOT / "tests" / "format_1"], "reductions"),
    ],
)
def test_benchmark_prints_its_table(script, arguments, word):
    done = launch(ROOT / "benchmarks" / script, *arguments)
    assert done.returncode == 0 and word in done.stdout, done.stderr
