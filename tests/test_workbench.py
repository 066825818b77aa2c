"""What a user may replace, say and ask: pieces, scores, known things, batches and figures."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    FLUXES,
    QUICK,
    RING,
    ROOT,
    WORLD,
    adjacent,
    assert_finds,
    ball,
    boundary_data,
    centres_of,
    circle,
    disc,
    electrode_data,
    problem_of,
    response_order,
    warned,
    whole,
    write,
)
from matplotlib.figure import Figure
from matplotlib.image import imread

import idsm_fenicsx as idsm
from idsm_fenicsx.cli import main
from idsm_fenicsx.domains.geometry import Geometry
from idsm_fenicsx.problem.assumptions import Assumptions
from idsm_fenicsx.sampling.loop import sample
from idsm_fenicsx.search.inversion import Inversion
from idsm_fenicsx.sensors.set_up import set_up

EIT, ROD = idsm.models.Conductivity(), ball((0.4, 0.2), 0.2)
LOOP = idsm.Method(iterations=6, keep=(1, 6), refine=False)
PIPE = ball((-0.4, 0.0), 5.0)
TANK = """
[domain]
semi_axes = [1.0, 1.0]
cell_size = 0.07
[model]
name = "conductivity"
[electrodes]
count = 12
width = 0.25
first_angle = 90
[data]
file = "still-*.csv"
reference = "water.csv"
"""


def sampled(**pieces):
    result = idsm.reconstruct(
        disc(0.06), EIT, boundary_data(), method=LOOP, pieces=idsm.Pieces(**pieces)
    )
    return whole(result, "conductivity_k6")


def test_bfg_written_as_a_users_piece_gives_the_same_image():
    def own(s, resolved, zeta, inner):
        rho, curvature = inner(s, zeta), inner(resolved, zeta)
        if min(rho, curvature) <= 0:
            return None
        r = s - resolved
        return [r, s], [[0, 1 / rho], [1 / rho, -inner(r, zeta) / rho**2]]

    np.testing.assert_allclose(sampled(update=own), sampled(), atol=1e-10)


@pytest.mark.parametrize(
    "piece",
    [
        {"update": lambda *_: None},
        {"weight": lambda centres, distances: distances**2},
        {"regularised_map": lambda gram: np.linalg.inv(gram + np.eye(len(gram)))},
        {"polarisation": 0.0},
        {"smoothing": lambda zeta: zeta},
    ],
    ids=lambda piece: next(iter(piece)),
)
def test_each_piece_changes_the_image_which_still_shows_the_rod(piece):
    image, usual = sampled(**piece), sampled()
    assert abs(image - usual).max() > 1e-3
    assert np.corrcoef(image, usual)[0, 1] > 0.5


def test_a_users_projection_bounds_the_image():
    image = sampled(projection=lambda new, last: new.clip(-0.25, 0), polarisation=0.0)
    assert (image.min(), image.max()) == pytest.approx((0.75, 1))


def test_stepping_a_callback_and_the_result_agree_and_a_rule_stops_them():
    seen, pieces = [], idsm.Pieces(stop=lambda misfits: len(misfits) == 3 and "three will do")
    job = disc(0.06), EIT, boundary_data()
    result = idsm.reconstruct(*job, method=LOOP, pieces=pieces, callback=seen.append)
    steps = list(idsm.iterate(*job, method=LOOP, pieces=pieces))
    assert [each.k for each in seen] == [each.k for each in steps] == [1, 2, 3]
    assert result.summary["stop_reason"] == "three will do"
    assert [each.misfit for each in steps] == pytest.approx(result.summary["misfit"])
    first = steps[0].image["conductivity"].x.array
    np.testing.assert_allclose(first, result.fields["conductivity_k1"].x.array)


def test_a_result_scores_itself_against_shapes_or_a_function():
    result = idsm.reconstruct(disc(0.06), EIT, boundary_data(), method=idsm.Method(keep=(1, 4)))
    own = result.score({"conductivity": result.fields["conductivity"]})["conductivity"]
    assert (own["iou"], own["error"]) == pytest.approx((1, 0))
    true, far = (result.score([each])["conductivity"] for each in (ROD, ball((-0.4, 0.2), 0.2)))
    assert true["iou"] > max(0.75, true["sampled"]["iou"]) and set(true["iterations"]) == {1, 4}
    assert (far["iou"], *far["offsets"]) == pytest.approx((0, 0.8), abs=0.02)


def test_sensors_may_lie_inside_the_body():
    plan = idsm.BoundaryData(np.vstack([0.8 * circle(40), [[0, 0], [-0.3, 0.3]]]), FLUXES)
    data = idsm.simulate(disc(0.02), EIT, plan, [ROD], noise=0.02)
    assert_finds(idsm.reconstruct(disc(0.05), EIT, data), ROD.centre)


def test_a_background_may_be_a_tensor():
    fibres = {"conductivity": [[2.0, 0.5], [0.5, 1.0]]}
    plan = idsm.BoundaryData(circle(150), FLUXES)
    data = idsm.simulate(disc(0.025), EIT, plan, [ROD], background=fibres, noise=0.02)
    assert_finds(idsm.reconstruct(disc(0.06), EIT, data, background=fibres), ROD.centre)


def test_a_known_value_and_roundness_give_the_size():
    told = {"count": 1, "shape": "round", "values": {"conductivity": [0.2, 8.0]}}
    result = idsm.reconstruct(disc(0.06), EIT, boundary_data(), **told)
    (found,) = result.inclusions
    assert (found.value, found.size) == pytest.approx((0.2, np.pi / 16), rel=0.05)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("told", [{"count": 0}, {"values": {"conductivity": [5.0]}}])
def test_a_false_count_or_value_is_warned_of(told):
    result = idsm.reconstruct(disc(0.06, RING), EIT, electrode_data(), **told)
    assert warned(result, "speak against")


def test_a_known_region_has_its_value_fitted_and_no_row():
    data = idsm.simulate(disc(0.025), EIT, boundary_data(), [ROD, PIPE], noise=0.01)
    known = [idsm.Known(ball(PIPE.centre, 1.0))]
    result = idsm.reconstruct(disc(0.05), EIT, data, known=known)
    assert_finds(result, ROD.centre)
    assert whole(result, "conductivity_background").max() == pytest.approx(5, rel=0.3)
    with set_up(Geometry(disc(0.08)), EIT, data, Assumptions(known=known)) as problem:
        judge = Inversion.of(problem)
        assert response_order(judge.trial(judge.certain_parts())) > 1.8


def test_a_batch_has_one_table_and_a_folder_for_each_still(folder):
    plan, places = idsm.ElectrodeData(RING, *adjacent(12)), [(0.4, 0.2), (-0.3, -0.4)]
    rng, pairs = np.random.default_rng(0), (plan.currents, -plan.currents, plan.weights)
    numbers = np.argmax([*pairs, -plan.weights], axis=2).T + 1
    for name, truth in zip(("still-1", "still-2", "water"), [*places, None], strict=True):
        exact = idsm.simulate(disc(0.025, RING), EIT, plan, [ball(truth, 0.2)] if truth else [])
        rows = zip(numbers, rng.normal(1, 1e-3, len(numbers)) * exact.voltages, strict=True)
        lines = [",".join(map(str, [*four, value])) for four, value in rows]
        write(folder / f"{name}.csv", "\n".join(["a,b,m,n,resistance", *lines]))
    case, out = write(folder / "case.toml", TANK), folder / "out"
    assert main(["reconstruct", str(case), "--each", "--no-picture", "--out", str(out)]) == 0
    rows = list(csv.DictReader((out / "inclusions.csv").read_text().splitlines()))
    assert [(row["frame"], row["file"]) for row in rows] == [
        ("1", "still-1.csv"),
        ("2", "still-2.csv"),
    ]
    for number, place in enumerate(places, start=1):
        assert_finds(idsm.Result.load(out / f"frame-{number}"), place)
    assert warned(idsm.Case(case).reconstruct(), "differ")


def test_figures_come_as_vectors_or_as_objects(folder):
    result = idsm.reconstruct(disc(0.08), EIT, boundary_data(), method=LOOP)
    result.plot(folder / "one.pdf", size=(6, 4), limits=(0, 1))
    row = [(result, f"conductivity_k{k}", f"$k = {k}") for k in (1, 6)]
    figure = idsm.plot_grid([row], folder / "two.svg", size=(5, 2), limits=True, returning="figure")
    plotter = result.plot(returning="plotter")
    assert (folder / "one.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (folder / "two.svg").read_text()
    if WORLD.rank == 0:
        assert tuple(figure.get_size_inches()) == (5, 2) and plotter.renderers[0].actors


def with_fields(result, **functions):
    """The result with more images of its conductivity, as functions of the cells' centres."""
    geometry = Geometry(result.mesh)
    fields = {
        f"conductivity_{name}": geometry.function(1.0 + each(*geometry.centres.T), name)
        for name, each in functions.items()
    }
    return replace(result, fields=result.fields | fields)


def test_a_robust_scale_leaves_out_a_spike_but_not_a_peak_or_a_lone_speck():
    result = with_fields(
        idsm.reconstruct(disc(0.06), EIT, boundary_data(), method=QUICK),
        peak=lambda x, y: np.exp(-4 * (x**2 + y**2)),
        spiked=lambda x, y: np.exp(-4 * (x**2 + y**2)) + 5 * (x > 0.95),
        speck=lambda x, y: 5 * (x > 0.95),
    )
    row = [(result, f"conductivity_{name}", name) for name in ("peak", "spiked", "speck")]
    for robust, tops in ((False, [2, 6, 6]), (True, [2, 2, 6])):
        if figure := idsm.plot_grid([row], robust=robust, returning="figure"):
            bars = [axes.child_axes[0] for axes in figure.axes]
            assert [each.get_ylim()[1] for each in bars] == pytest.approx(tops, abs=0.05)
            assert [len(each.patches) for each in bars] == [0, robust, 0]  # an arrow says so


def test_a_grid_takes_labels_mathematics_a_colour_map_and_a_resolution(folder):
    result = idsm.reconstruct(disc(0.08), EIT, boundary_data(), method=LOOP)
    rows = [[(result, "conductivity_k6", title)] for title in (r"$\sigma_6$", "$5 or $6 each")]
    look = {"size": (3, 4), "cmap": "viridis", "dpi": 50, "labels": ["plain", r"$\alpha$"]}
    if figure := idsm.plot_grid(rows, folder / "grid.png", returning="figure", **look):
        assert imread(folder / "grid.png").shape[:2] == (200, 150)
        assert [each.title.get_parse_math() for each in figure.axes] == [True, False]
        assert [each.texts[0].get_parse_math() for each in figure.axes] == [False, True]
        assert all(each.texts[0].get_window_extent().x0 > 0 for each in figure.axes)
        assert figure.axes[0].collections[0].cmap.name == "viridis"
    for wrong, word in [
        ({"cmap": "virdis"}, "viridis"),
        ({"dpi": 0}, "dpi"),
        ({"labels": ["one"]}, "each row"),
        ({"labels": ["", r"$\nothing$"]}, "typeset"),
    ]:
        with pytest.raises(idsm.InputError, match=word):
            idsm.plot_grid(rows, folder / "wrong.png", **look | wrong)


def test_a_result_offers_a_notebook_its_table_and_picture_on_one_rank_only():
    result = idsm.Result.load(ROOT / "tests" / "format_1" / "result")
    page = result._repr_html_()
    if WORLD.size > 1:
        assert page is None
    else:
        assert page.count("<tr") == 1 + len(result.inclusions) > 1 and "data:image/png" in page


POINTS, PAIRS, FOUR = circle(4), np.array([[0, 1], [0, 2], [1, 0], [3, 1]]), np.arange(1.0, 5)
LINE = idsm.Ground([[x, 0] for x in range(4)])


@pytest.mark.parametrize(
    ("data", "words", "places", "heights"),
    [
        (
            idsm.BoundaryData(POINTS, FLUXES[:1], [1, 2, np.nan, 4], reference=FOUR),
            "4 points, 1 experiment, 3 readings, 1 missing, with a reference",
            np.degrees(np.arctan2(*POINTS.T[::-1])) % 360,
            [1, 2, np.nan, 4],
        ),
        (
            idsm.BoundaryData(np.outer(FOUR, [1, 0]), FLUXES[:1], 1j * FOUR),
            "4 points, 1 experiment, 8 readings",
            FOUR,
            FOUR,
        ),
        (
            idsm.TimedData(POINTS[:1], FLUXES[:1], FOUR, FOUR[:, None] ** 2),
            "1 point, 1 experiment, 4 times, 4 readings",
            FOUR,
            FOUR**2,
        ),
        (
            idsm.ElectrodeData(RING, *adjacent(12), np.arange(108) * (1 - 2j)),
            "12 electrodes, 108 readings",
            np.arange(1, 109),
            -2 * np.arange(108),
        ),
        (
            idsm.OptodeData(POINTS, POINTS, PAIRS, 1j * FOUR),
            "4 sources, 4 detectors, 4 readings",
            np.sqrt([2, 4, 2, 4]),
            FOUR,
        ),
        (
            idsm.WaveData(POINTS, POINTS, PAIRS, FOUR, 1 + 1j * FOUR, reference=np.ones(4)),
            "4 sources, 4 receivers, 4 readings, with a reference",
            [90, 180, 270, 180],
            FOUR,
        ),
    ],
    ids=["points", "points in line", "times", "electrodes", "optodes", "waves"],
)
def test_data_describe_and_plot_themselves(data, words, places, heights):
    assert repr(data) == f"<{type(data).__name__}: {words}>"
    axes = data.plot(Figure().add_subplot())
    drawn = axes.lines[-1].get_xydata() if axes.lines else axes.collections[0].get_offsets()
    np.testing.assert_allclose(drawn, np.column_stack([places, heights]), atol=1e-9)


def test_a_line_on_the_ground_plots_its_apparent_resistivity_and_a_plan_nothing():
    wenner = idsm.ElectrodeData(LINE, [[1, 0, 0, -1]], [[0, 1, -1, 0]])
    assert repr(wenner) == "<ElectrodeData: 4 electrodes, a plan of 1 reading>"
    with pytest.raises(idsm.InputError, match="plan"):
        wenner.plot()
    axes = replace(wenner, voltages=[100 / (2 * np.pi)]).plot(Figure().add_subplot())
    assert axes.collections[0].get_array()[0] == pytest.approx(100) and axes.yaxis_inverted()


def test_ranks_restart_and_stop_together_though_a_piece_tells_only_one():
    def pieces(is_told):
        return idsm.Pieces(
            restart=lambda k, image: np.ones(image.shape) if k == 2 and is_told else None,
            stop=lambda misfits: len(misfits) == 4 and is_told and "enough",
        )

    job = disc(0.08), EIT, boundary_data()
    everyone, one = (
        [each.misfit for each in idsm.iterate(*job, method=LOOP, pieces=pieces(is_told))]
        for is_told in (True, WORLD.rank == 0)
    )
    assert len(one) == 4 and one == pytest.approx(everyone)


def test_a_still_leaves_no_vectors_behind_for_the_next():
    with problem_of(disc(0.08, RING), EIT, electrode_data()) as problem:
        counts = []
        for _ in range(3):
            sample(problem, QUICK, problem, idsm.Pieces(), None)
            counts.append(len(problem.measurement.forward.layout._objects))
    assert counts[1] == counts[2]


def test_a_known_region_stays_where_electrodes_have_a_reference_and_a_potential():
    model, plan = idsm.models.ConductivityPotential(), idsm.ElectrodeData(RING, *adjacent(12))
    pipe, rod = (
        ball((-0.4, -0.2), 5.0, 0.25, "conductivity"),
        ball((0.4, 0.2), 0.2, 0.2, "conductivity"),
    )
    rng = np.random.default_rng(0)
    after, before = (
        idsm.simulate(disc(0.025, RING), model, plan, each).voltages * rng.normal(1, 1e-3, 108)
        for each in ([pipe, rod], [pipe])
    )
    data, known = replace(plan, voltages=after, reference=before), [idsm.Known(pipe)]
    result = idsm.reconstruct(disc(0.05, RING), model, data, known=known)
    assert_finds(result, rod.centre)
    inside = np.linalg.norm(centres_of(result) - pipe.centre, axis=1) < 0.15
    ratio = whole(result, "conductivity_background")
    assert np.median(ratio[inside]) / np.median(ratio) == pytest.approx(5, rel=0.3)
