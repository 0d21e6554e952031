"""`sort` against searches of every placement, whose fields come from quadrature."""

import itertools

import numpy as np
import pytest

import halbax as hx
from halbax._engines.sort import search
from tests.oracles import quadrature

CUBES = {"shape": "rotated_cube", "r_i": 0.02, "r_o": 0.026, "R": 0.03, "M": 6, "k": 2, "Br": 1.3}
WEDGES = {"shape": "trapezoid", "r_i": 0.02, "r_o": 0.03, "R": 0.036, "M": 6, "k": 2, "Br": 1.3}
STUDY = """[design]
shape = "rotated_cube"
r_i = "20 mm"
r_o = "26 mm"
R = "30 mm"
M = 6
k = 2
Br = "1.3 T"
"""


def stock(count, seed=0, **more):
    strength, angle = np.random.default_rng(seed).normal(size=(2, count))
    ids = [f"{number:03d}" for number in range(count)]
    return {"id": ids, "Br_T": 1.3 * (1 + 0.02 * strength), "angle_deg": 1.5 * angle} | more


def factors(table):
    return table["Br_T"] / 1.3 * np.exp(1j * np.radians(table["angle_deg"]))


def harmonics(design, rings):
    """c_m of the rings whose blocks have the complex factors `rings` (..., M)."""
    ring, each = quadrature.ring(**design, points=16), np.eye(design["M"])
    along, across = ([ring.misbuilt(turn * one).total(40) for one in each] for turn in (1, 1j))
    return rings.real @ np.array(along) + rings.imag @ np.array(across)


def total_error(c):
    return 1e4 * np.linalg.norm(c[..., 1:], axis=-1) / abs(c[..., 0])


def every_ring(table, M):
    """The factors (rings, M) of every placement of blocks that are all alike."""
    chosen = factors(table)[list(itertools.permutations(range(len(table["id"])), M))][:, None]
    flips = np.array(list(itertools.product([False, True], repeat=M)))
    return np.where(flips, chosen.conj(), chosen).reshape(-1, M)


def as_placed(table, result):
    chosen = factors(table)[[table["id"].index(place.id) for place in result.placement]]
    return np.where([place.flipped for place in result.placement], chosen.conj(), chosen)


@pytest.mark.parametrize("spares", [0, 1])
@pytest.mark.parametrize("is_exhaustive", [True, False])
def test_it_finds_what_exhaustive_search_finds(spares, is_exhaustive, monkeypatch):
    if not is_exhaustive:
        monkeypatch.setattr(search, "_ALL_READINGS", 0)
    table = stock(6 + spares, seed=spares)
    result = hx.sort(hx.Design(**CUBES), table)
    errors = total_error(harmonics(CUBES, every_ring(table, 6)))
    assert result.exhaustive == is_exhaustive
    assert result.after == pytest.approx(errors.min(), rel=1e-7)
    assert result.after == pytest.approx(total_error(harmonics(CUBES, as_placed(table, result))))
    assert result.before == pytest.approx(np.median(errors), rel=0.03)
    assert sorted([*result.spares, *(place.id for place in result.placement)]) == table["id"]


def test_a_requirement_comes_before_the_objective(monkeypatch):
    monkeypatch.setattr(search, "_ALL_READINGS", 0)
    table = stock(7, seed=1)
    c = harmonics(CUBES, every_ring(table, 6))
    limit = np.quantile(abs(c[:, 0]), 0.9)
    assert abs(c[total_error(c).argmin(), 0]) < limit
    result = hx.sort(hx.Study(CUBES, require=f"main_field >= {limit}"), table)
    assert result.feasible
    assert result.after == pytest.approx(total_error(c[abs(c[:, 0]) >= limit]).min(), rel=1e-7)
    hopeless = hx.sort(hx.Study(CUBES, require="main_field >= 1"), table)
    assert hopeless.metrics["main_field"] == pytest.approx(abs(c[:, 0]).max(), rel=1e-7)
    assert "main_field >= 1 T is missed" in hopeless.shortfall()


def test_wedges_fit_their_own_slots_and_flipped_their_mirror_images():
    axes = np.array([0, 60, 60, 180, 240, 120, 300])
    table = stock(7, easy_axis_in_block_deg=axes)
    result = hx.sort(hx.Design(**WEDGES), table)

    def ways(slot):
        """Turn each block over about its radius, and see where its easy axis then points."""
        for row, is_flipped in itertools.product(range(7), [False, True]):
            if (axes[row] * (-1 if is_flipped else 1) - 60 * slot) % 360 == 0:
                yield row, factors(table)[row].conj() if is_flipped else factors(table)[row]

    rings = [
        [factor for _, factor in ring]
        for ring in itertools.product(*map(list, map(ways, range(6))))
        if len({row for row, _ in ring}) == 6
    ]
    assert result.after == pytest.approx(total_error(harmonics(WEDGES, np.array(rings))).min())
    for (row, factor), slot in zip(enumerate(as_placed(table, result)), range(6), strict=True):
        assert (table["id"].index(result.placement[row].id), factor) in list(ways(slot))


def test_the_same_seed_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr(search, "_REPAIRS", 1)
    first, again, other = (hx.sort(hx.Design(**CUBES), stock(30), seed=seed) for seed in (3, 3, 4))
    assert not first.exhaustive
    assert first.to_dict() == again.to_dict()
    assert first.before != other.before


def test_the_command_and_its_table(cli, study_file, tmp_path):
    table = stock(7, id=["=1+1", "$x$", "003", "b", "c", "d", "e"])
    parts = table["Br_T"] * np.exp(1j * np.radians(table["angle_deg"]))
    lines = (
        f"{name}\t{z.imag}\t0.001\t{z.real}\n" for name, z in zip(table["id"], parts, strict=True)
    )
    inventory = study_file("".join(lines), "blocks.sim")
    out, sheet = tmp_path / "sorted.csv", tmp_path / "sheet.pdf"
    options = "--columns", "id,Bx_T,By_T,Bz_T", "--out", out, "--plot", sheet, "--json"
    found = cli("sort", study_file(STUDY), "--inventory", inventory, *options).json
    expected = hx.sort(hx.Design(**CUBES), table)
    assert found["after"] == pytest.approx(expected.after, rel=1e-9)
    assert found["placement"][0].keys() == {"block", "id", "flipped"}
    assert sheet.read_bytes().startswith(b"%PDF")

    built = hx.read_blocks(out, R=0.03, r_ref=0.01, k=2)
    assert built.ids == tuple(place["id"] for place in found["placement"])
    assert total_error(hx.multipoles(built, 32).total) == pytest.approx(found["after"], rel=1e-7)
    labels = [text.get_text() for text in hx.plot.assembly(expected).texts]
    marked = [float(line.split()[-1]) for line in str(expected).splitlines()[3:9]]
    assert marked == [0, 120, 240] * 2  # without each block's measured error
    for block, name, is_flipped in expected.placement:
        assert f"{block}: {name}" + "\nflipped" * is_flipped in labels
        assert any(line.split()[:2] == [str(block), name] for line in str(expected).splitlines())


@pytest.mark.parametrize(
    ("design", "changes", "message"),
    [
        (CUBES | {"M": 8}, {}, "needs 8 blocks, such as block 0, .* has 6, .* row 6. Add 2 more"),
        (CUBES, {"id": list("abcdbf")}, "row 5: the id 'b' is given twice, first in .* row 2"),
        (CUBES, {"Br_T": [1300] * 6}, "row 1: .* name the column Br_mT"),
        (CUBES, {"Br_T": [1.3] * 5 + [13.1]}, "row 6: .* name the column Br_kG"),
        (CUBES, {"Br_T": [1.3] * 5 + [0.131]}, "row 6: .* far from the others"),
        (CUBES, {"angle_deg": [0, 359.5, 90, 0, 0, 0]}, "row 3: .* error alone"),
        (CUBES, {"side_mm": [6] * 5 + [8]}, "needs 6 blocks with side 6 mm"),
        (WEDGES, {}, "Add the column easy_axis_in_block_deg; the magnet has 0, 60, 120"),
        (
            WEDGES,
            {"easy_axis_in_block_deg": [0, 60, 120, 180, 240, 0]},
            "needs 2 blocks with easy_axis_in_block_deg 60, .* has 1",
        ),
        (CUBES | {"shape": "continuous", "M": None}, {}, "needs blocks"),
    ],
)
def test_bad_input(design, changes, message):
    with pytest.raises(hx.InputError, match=message):
        hx.sort(hx.Design(**design), stock(6) | changes)


def test_an_inventory_without_angles_gets_a_warning():
    table = stock(6, id=range(10**17, 10**17 + 6))
    del table["angle_deg"]
    with pytest.warns(hx.HalbaxWarning, match="gives no angle_deg"):
        result = hx.sort(hx.Design(**CUBES), table)
    assert sorted(map(int, result.blocks.ids)) == list(table["id"])
    assert not any(place.flipped for place in result.placement)


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
@pytest.mark.parametrize("name", ["sigma_angle", "sigma_position", "sigma_shield"])
def test_what_to_expect_counts_each_error_that_was_not_measured(name):
    """Against the Monte Carlo of `tolerance`, which has no linear table and no moving bore."""
    design, table = hx.Design(**CUBES, sigma_Br=0.02), stock(6)
    assert hx.sort(design.replace(sigma_angle=0.05), table).expected is None
    del table["angle_deg"]
    sigma = {name: {"sigma_angle": 0.05, "sigma_position": 3e-4, "sigma_shield": 3e-4}[name]}
    result = hx.sort(hx.Study(design.replace(**sigma), minimize="harmonic4"), table)
    built = hx.Study(result.blocks.replace(sigma_Br=None), require="harmonic4 <= 1")
    rings = hx.tolerance(built, samples=20_000).metrics["harmonic4"]
    assert result.unmeasured == (name,)
    # The median of 2,001 draws has a standard error of 1.6 %.
    assert result.to_dict()["expected"] == pytest.approx(np.median(rings), rel=0.05)
    assert result.expected > 2 * result.after
    assert f"With {name}, which the inventory leaves unmeasured, expect about" in str(result)


def test_a_requirement_that_unmeasured_errors_would_break_gets_a_warning():
    table = stock(6)
    del table["angle_deg"]
    study = hx.Study(CUBES, sigma_angle=0.05, require="harmonic2 <= 50")
    with pytest.warns(hx.HalbaxWarning):
        result = hx.sort(study, table)
    assert result.feasible
    assert "unlikely-to-meet" in {caution.code for caution in result.warnings}


def test_an_inventory_follows_Br_temperature():
    warm = hx.Design(**CUBES, temperature=70, Br_temperature=20, Br_slope=-1e-3)
    fields = [hx.sort(x, stock(6)).metrics["main_field"] for x in (warm, hx.Design(**CUBES))]
    assert fields[0] == pytest.approx(0.95 * fields[1], rel=1e-4)


def test_ctrl_c_keeps_the_best_placement_so_far(monkeypatch, cli, study_file, tmp_path):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "_ALL_READINGS", 0)
    monkeypatch.setattr(search.LocalSearch, "run", interrupt)
    table, out = stock(6), tmp_path / "sorted.csv"
    rows = [table, *zip(*table.values(), strict=True)]
    inventory = study_file("\n".join(",".join(map(str, row)) for row in rows), "stock.csv")
    stopped = cli("sort", study_file(STUDY), "--inventory", inventory, "--out", out, "--json")
    assert (stopped.status, stopped.json["interrupted"], out.exists()) == (130, True, True)
    assert stopped.json["after"] < stopped.json["before"]


def test_a_block_with_a_true_axis_is_not_flipped():
    table = stock(6, angle_deg=np.array([0, 1.0, 0, -2.0, 0, 0]))
    result = hx.sort(hx.Design(**CUBES), table)
    assert {place.id for place in result.placement if place.flipped} <= {"001", "003"}
    assert result.after == pytest.approx(total_error(harmonics(CUBES, as_placed(table, result))))


def test_a_block_that_was_measured_on_its_side_is_named():
    table = {"id": range(6), "Mx_T": [0, 0, 0, 1.299, 0, 0], "Mz_T": [0.003] * 6}
    table["My_T"] = [1.3, -1.3, 1.3, -0.021, 1.3, 1.3]
    with pytest.raises(hx.InputError, match=r"row 4 holds 1.299 T along Mx, another axis.* My"):
        hx.sort(hx.Design(**CUBES), table)


def test_rings_of_two_grades_are_refused():
    rings = [{"r_c": 0.02, "grade": "N42"}, {"r_c": 0.03, "grade": "N45"}]
    with pytest.raises(hx.InputError, match="one material"):
        hx.sort(hx.Stack(rings=rings, shape="rotated_cube", side=0.005, M=3, k=2), stock(6))


def test_goals_that_sorting_cannot_serve():
    with pytest.raises(hx.InputError, match="Pareto front"):
        hx.sort(hx.Study(CUBES, minimize=["total_error", "R"]), stock(6))
    with pytest.warns(hx.HalbaxWarning, match="cannot work on outer_radius"):
        assert hx.sort(hx.Study(CUBES, minimize="outer_radius"), stock(6)).metric == "total_error"


@pytest.mark.slow
def test_eight_blocks():
    design, table = CUBES | {"M": 8}, stock(8, seed=5)
    least = min(
        total_error(harmonics(design, part)).min() for part in np.split(every_ring(table, 8), 10)
    )
    assert hx.sort(hx.Design(**design), table).after == pytest.approx(least, rel=1e-7)


@pytest.mark.slow
def test_with_recoil_no_placement_is_better_by_the_full_model():
    design = hx.Design(**CUBES | {"M": 4}, mu_magnet=1.05, mu_transverse=1.17)
    table, drawn = stock(4), hx.Blocks.from_design(design)
    remanences = (np.asarray(drawn.remanence) @ [1, 1j]) * every_ring(table, 4)
    rings = (drawn.replace(remanence=np.column_stack([z.real, z.imag])) for z in remanences)
    least = min(total_error(hx.multipoles(ring, 32).total) for ring in rings)
    assert hx.sort(design, table).after == pytest.approx(float(least), rel=1e-6)
