"""The paper's figures show what it says of them, from the command, the demos and the notebook."""

import re
import runpy

import nbclient
import nbformat
import numpy as np
import pytest
from helpers import ROOT, WORLD, centres_of, whole

import idsm_fenicsx as idsm
from idsm_fenicsx.cases import figures
from idsm_fenicsx.cli import main

DEMOS = {1: "eit", 2: "conductivity_potential", 3: "dot", 4: "cardiac", 5: "nonsmooth"}
COARSER = 3


def table_of(number, monkeypatch, folder):
    """The rows that a figure would draw, and its other arguments."""
    calls = []
    monkeypatch.setattr(figures, "plot_grid", lambda rows, _, **look: calls.append((rows, look)))
    figures.paper_figure(number, folder / "figure.pdf")
    return calls[0]


class Image:
    """A panel's change from the background, and which cells lie in each true inclusion."""

    def __init__(self, result, field, _title):
        name = field.rpartition("_k")[0]
        self.change = abs(whole(result, field) - whole(result, f"{name}_background"))
        truth = [idsm.Shape(**each) for each in result.summary["truth"]]
        own = [each for each in truth if each.coefficient == name]
        self.inside = [each.contains(centres_of(result)) for each in own]
        self.heights = np.array([self.change[each].mean() for each in self.inside])
        self.contrasts = self.heights / self.change[~np.any(self.inside, axis=0)].mean()

    def likeness(self, other):
        return np.corrcoef(self.change, other.change)[0, 1]


@pytest.fixture
def images(monkeypatch, folder):
    """By row and column, on a little coarser mesh. The update never makes much difference."""
    monkeypatch.setattr(figures, "CELL_SIZE", 1.5 * figures.CELL_SIZE)

    def of(number):
        rows = table_of(number, monkeypatch, folder)[0]
        updates = [row[0][0].summary["settings"]["method"]["update"] for row in rows]
        assert updates == ["bfg", "dfp"] * (len(rows) // 2)
        found = [[Image(*panel) for panel in row] for row in rows]
        for bfg, dfp in zip(found[::2], found[1::2], strict=True):
            assert 0.95 < bfg[-1].likeness(dfp[-1]) < 1
        return found

    return of


@pytest.mark.one_rank
def test_figure_1_gathers_on_the_squares_at_either_noise(images):
    (first, _, last), _, (*_, noisier), _ = images(1)
    assert all(first.contrasts < 1.7) and all(last.contrasts > 1.9)
    assert 0.95 < last.likeness(noisier) < 0.9999


@pytest.mark.one_rank
def test_figure_2_parts_the_two_kinds_of_inclusion(images):
    (_, conductivity, _), _, (_, potential, _), _ = images(2)
    for own, other in ((conductivity, potential), (potential, conductivity)):
        ours, theirs = (np.any(each.inside, axis=0) for each in (own, other))
        assert own.change[ours & ~theirs].mean() > 2 * own.change[theirs & ~ours].mean()
        assert all(own.contrasts > 2.5)


@pytest.mark.one_rank
def test_figure_3_is_stable_at_a_small_alpha_and_starts_worse_at_a_large_one(images):
    small, _, large, _ = images(3)
    assert all(small[2].contrasts > 3) and small[2].likeness(small[1]) > 0.95
    assert large[0].contrasts.mean() < min(small[0].contrasts.mean(), large[2].contrasts.mean())


@pytest.mark.one_rank
def test_figure_4_has_the_smaller_inclusion_catch_up(images):
    row = images(4)[0]
    shares = [each.change[each.inside[0]].max() / each.change.max() for each in row]
    assert shares[0] < 0.82 < shares[1] < shares[2] and all(row[1].contrasts > 4)


@pytest.mark.one_rank
def test_figure_5_tells_40_from_20_and_reaches_neither(images):
    last = images(5)[0][-1]
    assert all(last.contrasts > 4) and last.change.max() < 20
    assert last.heights[0] > 1.3 * last.heights[1]


@pytest.mark.parametrize("number", DEMOS)
def test_a_demo_draws_the_same_figure_as_the_command(number, monkeypatch, folder):
    """Both run on coarser meshes here."""
    ellipse, plot_grid, calls = idsm.ellipse, idsm.plot_grid, []
    monkeypatch.setattr(figures, "CELL_SIZE", COARSER * figures.CELL_SIZE)
    rows, look = table_of(number, monkeypatch, folder)

    def drawn(rows, path, **look):
        calls.append((rows, look))
        plot_grid(rows, folder / path, **look)

    monkeypatch.setattr(idsm, "plot_grid", drawn)
    monkeypatch.setattr(
        idsm, "ellipse", lambda axes, cell_size: ellipse(axes, cell_size=COARSER * cell_size)
    )
    runpy.run_path(str(ROOT / "demos" / f"{DEMOS[number]}.py"))
    ((own_rows, own_look),) = calls
    assert own_look == look | {"labels": list(look["labels"]), "size": pytest.approx(look["size"])}
    for own_row, row in zip(own_rows, rows, strict=True):
        for own, panel in zip(own_row, row, strict=True):
            assert own[1:] == panel[1:]
            np.testing.assert_allclose(whole(*own[:2]), whole(*panel[:2]), atol=1e-5)
    pdf = (folder / "results" / f"figure-{number}.pdf").read_bytes()
    assert len(pdf) < 1e6 and b"+Cmmi10" in pdf and b"/Type3" not in pdf
    assert pdf.count(b"/FontFile2") == pdf.count(b"/Type /FontDescriptor")


def test_the_command_draws_an_svg_that_needs_no_font(monkeypatch, folder, capsys):
    monkeypatch.setattr(figures, "CELL_SIZE", COARSER * figures.CELL_SIZE)
    assert main(["figure", "5", "--out", str(folder / "five.svg")]) == 0
    svg = (folder / "five.svg").read_text()
    assert "<text" not in svg and re.search(r'<path id="Cmmi10', svg)
    assert "fitted" not in capsys.readouterr().err
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(("number", "name"), [(6, "a.pdf"), (1, "a.jpg"), (1, "taken.pdf")])
def test_a_figure_that_could_not_be_saved_is_not_computed(number, name, monkeypatch, folder):
    monkeypatch.delattr(figures, "simulate")
    (folder / "taken.pdf").mkdir(exist_ok=True)
    WORLD.Barrier()
    with pytest.raises(idsm.InputError):
        figures.paper_figure(number, folder / name)


@pytest.mark.one_rank
def test_the_notebooks_equations_give_the_packages_own_images(folder):
    notebook = nbformat.read(ROOT / "demos" / "first_figure.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    comparison = """
for update, row in zip(("bfg", "dfp"), rows):
    usual = method.model_copy(update={"update": update, "weight": "fundamental", "power": 1.0})
    job = mesh, idsm.models.Conductivity(), data[10]
    # The two quadratures of the weight differ at the boundary, and all else is the same.
    for pieces, tolerance in ((None, 2e-3), (idsm.Pieces(weight=weight), 1e-8)):
        built_in = idsm.reconstruct(*job, bounds=bounds, method=usual, pieces=pieces)
        ours, its = (each.fields["conductivity_k11"].x.array for each in (built_in, row[0][0]))
        assert abs(ours - its).mean() < tolerance, abs(ours - its).mean()
"""
    notebook.cells.append(nbformat.v4.new_code_cell(comparison))
    cells = nbclient.execute(notebook, cwd=folder, timeout=200).cells
    shown = [each["data"] for cell in cells for each in cell.get("outputs", []) if "data" in each]
    assert sum("image/png" in each for each in shown) == 2  # the readings, and the figure
    assert any("1,000 points, 2 experiments" in each["text/plain"] for each in shown)
    page = shown[-1]["text/html"]
    assert "2 inclusions" in page and page.count("<tr") == 3 and 'src="data:image/png' in page
