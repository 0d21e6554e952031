"""Tables as people save them, and tables of blocks."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest

import halbax as hx
from halbax._sheets.files import write_sheet
from halbax._sheets.sheet import read_sheet
from halbax._study.block_table import block_table
from halbax._study.cautions import study_cautions
from halbax._units import FIELD

CLEAN = """\
id,x_mm,y_mm,z_mm,side_mm,easy_axis_deg,Br_T
007,30.5,0,-6.25,12.7,0,1.31
=3+4,0,30.5,1250.5,12.7,180,1.295
"""
HEADER, FIRST, SECOND = CLEAN.splitlines()
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


def assert_clean(blocks):
    centres = np.asarray(blocks.vertices).mean(axis=1)
    np.testing.assert_allclose(centres, [[0.0305, 0], [0, 0.0305]], atol=1e-15)
    np.testing.assert_allclose(np.ptp(np.asarray(blocks.vertices), axis=1), 0.0127)
    np.testing.assert_allclose(blocks.remanence, [[1.31, 0], [-1.295, 0]], atol=1e-14)
    np.testing.assert_allclose([blocks.z, blocks.length], [[-0.00625, 1.2505], [0.0127] * 2])
    assert blocks.ids == ("007", "=3+4")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(table, encoding, newline):
    text = CLEAN.replace("easy_axis_deg", "easy_axis [°]").replace("\n", newline)
    assert_clean(hx.read_blocks(table(text, encoding)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        CONTINENTAL,
        "sep=;\n" + CONTINENTAL.replace("1250,5", "1.250,5"),
        CONTINENTAL.replace("1250,5", "1\u202f250,5"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN + "# A3,-30.5,0,0,12.7,0,1.3\n",
        CLEAN.replace(",", "\t"),
        f"{HEADER}\n,-,-,-,-,-,-\n{FIRST}\n{SECOND}",
        f"{HEADER}\n{'-' * 40}\n{FIRST}\n{SECOND}",
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        f"Order 17, cubes; rev. 2\n\n,,,\n{HEADER}\n\n{FIRST}\n,,,,,,\n# spare\n{HEADER}\n{SECOND}",
        f"ID,X [mm],Y (mm),z / mm,Side in mm,Easy axis (degrees),BR_T\n{FIRST}\n{SECOND}",
        f"id,x,y,z,side,easy_axis,Br\n,mm,mm,[mm],mm,deg,T\n{FIRST}\n{SECOND}",
        CLEAN.replace("Br_T", "Br_mT").replace("1.31", "1310").replace("1.295", "1295"),
        CLEAN.replace(",180,", ",-900,").replace("12.7,0,", "12.7,720,"),
        CLEAN.replace("30.5", "'30.5").replace("-6.25", "−6.25").replace("12.7", "0.5 in"),
        CLEAN.replace("007", '"=""007"""').replace("=3+4", "'=3+4"),
    ],
)
def test_other_forms_read_as_the_clean_one(table, text):
    assert_clean(hx.read_blocks(table(text)))


def test_foreign_and_missing_headers(table):
    foreign = CLEAN.replace("x_mm", "X-pos").replace("Br_T", "Rem.")
    assert_clean(hx.read_blocks(table(foreign), columns={"x_mm": "x-pos", "Br_T": "Rem."}))
    with pytest.raises(hx.InputError, match="no column 'Remanence', which `columns` names"):
        hx.read_blocks(table(foreign), columns={"x_mm": "X-pos", "Br_T": "Remanence"})
    for text in (f"{FIRST}\n{SECOND}", foreign, CONTINENTAL):
        assert_clean(hx.read_blocks(table(text), columns=HEADER.split(",")))
    measured = table("001\t0.0037\t-0.0003\t1.3395\n002\t-0.0070\t-0.0027\t1.3447\n")
    sheet = read_sheet(measured, ("id", "Bz"), {"id": 1, "Bz_T": 4})
    assert (sheet.texts("id"), *sheet.numbers("Bz", FIELD)) == (["001", "002"], 1.3395, 1.3447)


def test_a_workbook_with_a_cover_sheet_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cubes for the first magnet"])
    sheet = book.create_sheet("cubes")
    for row in (["Order 17"], [], HEADER.split(","), ["007", "30,5", 0, -6.25, 12.7, 0, "1,31"]):
        sheet.append(row)
    sheet.append(["=3+4", 0, 30.5, 1250.5, 12.7, 180, 1.295])
    sheet["A5"].data_type = "s"
    book.save(path := tmp_path / "cubes.xlsx")
    assert_clean(hx.read_blocks(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(hx.InputError, match="in the sheets 'cubes' and 'cubes Copy'"):
        hx.read_blocks(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(hx.InputError, match="damaged"):
        hx.read_blocks(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("x_mm", "x"), "row 2, column 'x': the length has no unit"),
        (CLEAN.replace("x_mm", "x [T]"), "not a unit of a length"),
        (CLEAN.replace("y_mm", "height"), "no column y_mm; its columns are id, x_mm, height"),
        (CLEAN.replace("y_mm", "x_cm"), "two columns for x"),
        (CLEAN.replace("Br_T", "price"), "no column Br_T. Add it, or give Br or a grade"),
        (CLEAN.replace("1.295", "n/a"), "row 3, column 'Br_T': 'n/a' is not a number"),
        (CLEAN.replace("1.295", "1.295-"), "row 3.* is not a number"),
        (CLEAN.replace("1.295", "1e999"), "row 3.* not finite"),
        (CLEAN.replace("1.295", ""), "row 3, column 'Br_T': the cell is empty"),
        (CLEAN.replace("-6.25", "").replace("1250.5", ""), "row 2, column 'z_mm'.* empty"),
        (CLEAN.replace("1.295", "1295"), "row 3: Br = 1295 T .* Br_mT"),
        (CLEAN.replace("1.295", "1,295"), "row 3 has more cells"),
        (CLEAN.replace("1.295", '"1,295"'), "row 3.*'1,295' is ambiguous"),
        (CONTINENTAL.replace("1250,5", "1.250"), "row 3.*'1.250' is ambiguous"),
        (CLEAN.replace("007", '"007'), "row 3 ends an open quote"),
        (CLEAN.replace(",12.7,180", ",-12.7,180"), "row 3: side = -12.7 mm is not allowed"),
        (CLEAN + "\n" + FIRST.replace("007", "B"), r"rows 2 \(007\) and 5 \(B\) overlap"),
        (CLEAN + "Total,30.5,30.5,0,25.4,180,2.6", "row 4: 'Total' sums up"),
        (CLEAN.replace("id", "part no").replace(",", " "), "row 2 has fewer cells"),
        (HEADER, "no rows"),
        (FIRST, "no header"),
        ("\n\n", "is empty"),
        ("\0\0\1", "neither text nor"),
    ],
)
def test_refusals_name_the_row_and_the_cause(table, text, message):
    with pytest.raises(hx.InputError, match=message):
        hx.read_blocks(table(text))


def test_limits(table, monkeypatch):
    monkeypatch.setattr("halbax._study.block_reading.MAX_BLOCKS", 1)
    with pytest.raises(hx.InputError, match="2 blocks, above the limit of 1"):
        hx.read_blocks(table(CLEAN))
    monkeypatch.setattr("halbax._sheets.files.MAX_ROWS", 2)
    with pytest.raises(hx.InputError, match="limit of 2 rows"):
        hx.read_blocks(table(CLEAN))
    monkeypatch.setattr("halbax._sheets.files.MAX_BYTES", 100)
    with pytest.raises(hx.InputError, match="MB for a table"):
        hx.read_blocks(table(CLEAN))


def test_what_is_passed_over_gets_a_warning(table):
    with pytest.warns(hx.HalbaxWarning, match="the column 'z_pos' is not used"):
        assert hx.read_blocks(table(CLEAN.replace("z_mm", "z_pos"))).length is None
    with pytest.warns(hx.HalbaxWarning, match="the column 'Br_T' is empty"):
        hx.read_blocks(table(CLEAN.replace("1.31", "").replace("1.295", "")), Br=1.3)
    with pytest.warns(hx.HalbaxWarning, match="ids may be garbled"):
        hx.read_blocks(table(CLEAN.replace("007", "Юг"), "cp1251"))
    with pytest.warns(hx.HalbaxWarning, match="Br is not used"):
        assert_clean(hx.read_blocks(table(CLEAN), Br=1.2, side="12.7 mm"))
    with pytest.raises(hx.InputError, match="side is given both"):
        hx.read_blocks(table(CLEAN), side="12 mm")
    header, rows = block_table(hx.Design(r_i=0.01, r_o=0.02, M=8, k=2))
    rows[1][1] += 0.3
    write_sheet(path := table(""), header, rows)
    with pytest.warns(hx.HalbaxWarning, match="row 3: x and y are not the centre"):
        hx.read_blocks(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
@pytest.mark.parametrize("shape", ["trapezoid", "cube", "arc", "rotated_cube"])
def test_a_written_table_reads_back_as_its_magnet(tmp_path, name, shape):
    rings = [
        {"M": 9, "z": 0.02, "mirror": True},
        {"shape": "cube", "M": 5, "grade": "N52", "mu_magnet": 1.1},
    ]
    stack = hx.Stack(rings, shape=shape, r_c=0.03, side=0.01, k=3, length=0.01, grade="N35")
    write_sheet(tmp_path / name, *block_table(stack))
    found, expected = hx.read_blocks(tmp_path / name, grade="N35"), hx.Blocks.from_design(stack)
    assert found.k == 3
    for array in ("vertices", "remanence", "z", "length", "mu_magnet", "mu_transverse", "Hcj"):
        np.testing.assert_allclose(getattr(found, array), getattr(expected, array), atol=1e-10)


def test_an_id_stays_text_in_what_is_written(tmp_path):
    ids = ["=1+1", "+49", "-x", "@cell", "'=kept", "007", "Süd, 2"]
    for name in ("ids.csv", "ids.xlsx"):
        write_sheet(tmp_path / name, ["id", "b"], [[text, -1.5] for text in ids])
        assert read_sheet(tmp_path / name, ["id", "b"]).texts("id") == ids
    assert "\n'=1+1,-1.5\n'+49" in (tmp_path / "ids.csv").read_text("utf-8-sig")
    cells = openpyxl.load_workbook(tmp_path / "ids.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_a_study_of_a_table(table, study_file, tmp_path):
    path = table("\n".join(line.rpartition(",")[0] for line in CLEAN.splitlines()))
    text = '[design]\nblocks = "table.csv"\ngrade = ["N35", "N42"]\nR = ["50 mm", "60 mm"]\n'
    study = hx.load(study_file(text + 'sigma_Br = "1 %"\n[trim]\nangle = "3 deg"'))
    assert (study.plan.varying, study_cautions(study)) == (("grade", "R"), [])
    assert study.plan.trim == (np.radians(3), None)
    hx.save(study, tmp_path / "saved.toml")
    path.unlink()
    assert hx.load(tmp_path / "saved.toml") == study
    blocks = study.replace(grade="N42", R=0.05, length=0.005).design
    assert (blocks.Br, blocks.length, blocks.ids[1], blocks.sigma_Br) == (1.3, 0.005, "=3+4", 0.01)
    moved = study.replace(grade="N42", R=0.05, shield_offset=["1 mm", 0]).design
    assert np.asarray(moved.shield_offset).tolist() == [0.001, 0]
    with pytest.raises(hx.InputError, match="M describes a ring"):
        study.replace(M=8)
    with pytest.raises(hx.InputError, match=r"Cannot read the table .*table\.csv"):
        hx.load(study_file(text))


def test_values_for_each_block_beside_a_table(tmp_path):
    path = tmp_path / "ring.csv"
    path.write_text(hx.export.csv(hx.Design(r_i=0.01, r_o=0.02, M=4, k=2)))
    assert hx.read_blocks(path, mu_magnet=[1.05, 1.06, 1.07, 1.08]).mu_magnet[3] == 1.08
    with pytest.raises(hx.InputError, match=r"length has 2 values, and .* has 4 blocks"):
        hx.read_blocks(path, length=[0.01, 0.02])


def test_rings_of_different_materials_read_back(tmp_path):
    real = {"r_i": 0.03, "r_o": 0.04, "grade": "N42", "sigma_Br": 0.01, "sigma_position": 1e-4}
    rigid = {"r_i": 0.01, "r_o": 0.02, "magnet_density": 5000, "sigma_angle": 0.02}
    path = tmp_path / "stack.csv"
    path.write_text(hx.export.csv(hx.Stack(rings=[rigid, real], M=6, k=2)))
    blocks = hx.read_blocks(path)
    expected = {
        "mu_transverse": [1, 1.17],
        "magnet_density": [5000, 7400],
        "sigma_Br": [0, 0.01],
        "sigma_angle": [0.02, 0],
        "sigma_position": [0, 1e-4],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(blocks, name), np.repeat(values, 6), err_msg=name)


def test_a_foreign_header_that_is_absent_hides_nothing_or_is_named(table):
    assert_clean(hx.read_blocks(table(CLEAN), columns={"Br_T": "Rem."}))
    with pytest.warns(hx.HalbaxWarning, match="no column 'Remanance'"):
        hx.read_blocks(table(CLEAN.replace("Br_T", "Rem")), columns={"Br_T": "Remanance"}, Br=1.3)


def test_ids_keep_their_typography_in_a_saved_study(table, tmp_path):
    blocks = hx.read_blocks(table(CLEAN.replace("007", "1/2” N−S")))
    hx.save(blocks, tmp_path / "saved.toml")
    assert hx.load(tmp_path / "saved.toml").design.ids == ("1/2” N−S", "=3+4")


@pytest.mark.parametrize(("r_ref", "k"), [(0.018, 2), (0.022, 3)])
def test_a_table_takes_the_main_order_that_its_blocks_would(table, r_ref, k):
    phi = np.arange(16) * np.pi / 8
    J = 0.2 * np.exp(2j * phi) + 0.25 * np.exp(3j * phi)  # the two orders are equal at 20 mm
    columns = 50 * np.cos(phi), 50 * np.sin(phi), np.angle(J), abs(J)
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path = table("\n".join(["x_mm,y_mm,easy_axis_rad,Br_T", *rows]))
    blocks = hx.read_blocks(path, side=0.002, r_ref=r_ref)
    assert blocks.k == k == 2 + abs(hx.multipoles(blocks).total).argmax()


def test_a_table_with_heights_takes_an_axis_of_lengths(table):
    text = CLEAN.replace(",side_mm", "").replace(",12.7", "")
    study = hx.Study(blocks=table(text), side=0.01, length=[0.01, 0.012, 0.014])
    assert study.plan.variants[0].discretisation.sampling.half_span == 32  # 0.635 m over 36 mm


def workbook_of(path, changes, *, stored=None, formats=None, was_computed=False):
    """The clean table with other cells. `stored` gives the XML of each formula's value in turn."""
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    book.active.append(["007", 30.5, 0, -6.25, 12.7, 0, 1.31])
    book.active.append(["=3+4", 0, 30.5, 1250.5, 12.7, 180, 1.295])
    book.active["A3"].data_type = "s"
    for address, value in changes.items():
        book.active[address] = value
    for address, number_format in (formats or {}).items():
        book.active[address].number_format = number_format
    book.calculation.fullCalcOnLoad = not was_computed
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    for kind, value in stored or ():
        filled = rf' t="{kind}">\1<v>{value}</v>'
        parts[sheet] = re.sub(r">(<f>[^<]*</f>)<v(?: ?/|></v)>", filled, parts[sheet], count=1)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("changes", "stored", "message"),
    [
        ({f"{column}4": f"={column}2" for column in "ABCDEFG"}, (), "row 4, .* cell A4"),
        ({"G2": "=1.31", "G3": "=1.295"}, (), "row 2, column 'Br_T': the cell G2"),
        ({"F2": "=0*2", "F3": "=90*2"}, [("n", 0)] * 2, "row 2, .* cell F2"),
        ({"G1": '="Br_T"'}, (), "row 1: the cell G1"),
    ],
)
def test_formulas_that_were_never_computed_are_refused(tmp_path, changes, stored, message):
    path = workbook_of(tmp_path / "cubes.xlsx", changes, stored=stored)
    with pytest.raises(hx.InputError, match=f"{message} holds a formula.* Open the file.* save"):
        hx.read_blocks(path, Br=1.3)


@pytest.mark.filterwarnings("error")
def test_computed_formulas_are_read_and_unused_ones_do_no_harm(tmp_path):
    path, angles = tmp_path / "cubes.xlsx", {"F2": "=0*2", "F3": "=90*2"}
    assert_clean(hx.read_blocks(workbook_of(path, angles, stored=[("n", 0), ("n", 180)])))
    zero_and_blank = {"F2": "=0*2", "B4": '=""'}
    workbook_of(path, zero_and_blank, stored=[("n", 0), ("str", "")], was_computed=True)
    assert_clean(hx.read_blocks(path))
    assert_clean(hx.read_blocks(workbook_of(path, {"H1": "price", "H2": "=2*3", "H3": "#N/A"})))


@pytest.mark.parametrize("value", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#NV", "#¡REF!", "####"])
def test_a_row_of_error_values_is_no_comment(table, tmp_path, value):
    lost = ",".join([value] * 7)
    with pytest.raises(hx.InputError, match=f"row 4, .*{re.escape(value)}"):
        hx.read_blocks(table(CLEAN + lost))
    with pytest.raises(hx.InputError, match="row 4, "):
        hx.read_blocks(workbook_of(tmp_path / "cubes.xlsx", {f"{x}4": value for x in "ABCDEFG"}))
    assert_clean(hx.read_blocks(table(f"{CLEAN}# {lost}\n#########\n#Spare!")))


def test_a_lost_first_row_is_no_title(table):
    with pytest.raises(hx.InputError, match=r"row 1, .*error value"):
        hx.read_blocks(table("#N/A," * 6 + f"#N/A\n{FIRST}"), columns=HEADER.split(","))


@pytest.mark.parametrize("header", ["sigma_Br [%]", "sigma_Br", "sigma_Br_ppm"])
def test_a_cell_is_read_in_the_unit_that_it_shows(tmp_path, header):
    cells = {"H1": header, "H2": 0.01, "H3": 2, "E2": 0.5}
    formats = {"H2": "0.0%", "H3": '0.0" %"', "E2": '0.00" in"', "B2": "#,##0.00_);[Red](0.00)"}
    blocks = hx.read_blocks(workbook_of(tmp_path / "cubes.xlsx", cells, formats=formats))
    assert_clean(blocks)
    np.testing.assert_allclose(blocks.sigma_Br, [0.01, 0.02])
