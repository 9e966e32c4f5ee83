import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcflock.errors import InputError
from hpcflock.job import read_start

POSITION = [[1.5, 2.25], [1234.5, 7], [3, 0.001]]
HEADING = [[0.6, -0.8], [-1, 0], [0, 1]]
ROWS = "1.5,2.25,0.6,-0.8\n1234.5,7,-1,0\n3,1e-3,0,1\n"
HEADER = "x,y,heading_x,heading_y\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def each_row(form):
    return "".join(form.format(*row.split(","), row=row, n=n) for n, row in enumerate(ROWS.split()))


SAVED = {
    "bare": ROWS,
    "header": HEADER + ROWS,
    "title": "Run 3, after 100 steps\n" + ROWS,
    "title, blank and header": "Start of 2024-01-02,,,\n,,,\n\n" + HEADER + ROWS,
    "blank rows": "\n" + ROWS.replace("\n", "\n\n,,,\n"),
    "comments": "# seed 1\n" + ROWS + "# 9,9,1,0\n",
    "savetxt": "# x y nx ny\n" + ROWS.replace(",", " "),
    "savetxt with commas": "# x y nx ny\n" + ROWS,
    "tabs": (HEADER + ROWS).replace(",", "\t"),
    "aligned": "Run 3\n" + each_row("{:>9}{:>9}{:>9}{:>9}\n"),
    "comma and space": (HEADER + ROWS).replace(",", ", "),
    "decimal commas": "sep=;\n" + HEADER.replace(",", ";") + GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, spaces": GERMAN.replace(";", " "),
    "decimal commas, quoted": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "fortran": ROWS.replace("1e-3", "1.0D-03"),
    "trailing delimiter": (HEADER + ROWS).replace("\n", ",\n"),
    "empty first column": each_row(",{row}\n"),
    "pandas index": "," + HEADER + each_row("{n},{row}\n"),
    "other order and a label": "HY,HX,name,Y (µm),X (µm)\n" + each_row('{3},{2},"a, b",{1},{0}\n'),
    "crlf": (HEADER + ROWS).replace("\n", "\r\n"),
    "long headings": ROWS.replace("-1,0", "-7,0"),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*its columns have no names")
def test_however_it_was_saved_it_is_the_same_run(job_from, tmp_path, form, encoding):
    np.savez(tmp_path / "clean.npz", position=POSITION, heading=HEADING)
    (tmp_path / "start.csv").write_bytes(SAVED[form].encode(encoding))
    job = job_from(tmp_path / "start.csv")
    start = read_start(job, slice(None))
    assert_array_equal(start["position"], POSITION)
    assert_allclose(start["heading"], HEADING, atol=1e-15)
    assert job.stream == job_from(tmp_path / "clean.npz").stream


def test_velocities_give_heading_and_speed(job_from, tmp_path):
    (tmp_path / "start.csv").write_text("x,y,z,vx,vy,vz\n1,2,3,0,3,-4\n")
    start = read_start(job_from(tmp_path / "start.csv", "system.dimensions=3"), slice(None))
    assert_allclose(start["heading"], [[0, 0.6, -0.8]])
    assert_allclose(start["speed"], [5])


def test_an_angle_gives_the_heading(job_from, tmp_path):
    (tmp_path / "start.csv").write_text(f"x,y,theta\n1,2,{np.pi / 6}\n")
    assert_allclose(read_start(job_from(tmp_path / "start.csv"), slice(None))["heading"], [[0.75**0.5, 0.5]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEADER + ROWS + "\nnan,1,1,0\n", "line 6: position is NaN"),
        (ROWS + "1,1,0,0\n", "line 4: heading is zero"),
        (ROWS + "1,1,1\n", "line 4: has 3 values where 4"),
        (ROWS + "1,5,1,1,0\n", "line 4: has 5 values where 4"),
        (ROWS + "1,,1,0\n", "line 4: a cell is empty"),
        ("1.O,2,1,0\n" + ROWS, "line 1: '1.O' is not a number"),
        (HEADER + "#DIV/0!,2,1,0\n" + ROWS, "line 2: '#DIV/0!' is not a number"),
        (ROWS + "#N/A,2,1,0\n", "line 4: '#N/A' is not a number"),
        (HEADER + "?,?,?,0\n" + ROWS, r"line 2: '\?' is not a number"),
        (ROWS + HEADER + ROWS, "line 4: 'x' is not a number"),
        (GERMAN + "1.234;2;1;0\n", "line 4: 1.234 is ambiguous, because line 1 has 1,5"),
        (ROWS.replace(",", ";") + "1,234;2;1;0\n", "line 4: 1,234 is ambiguous"),
        ("a,b,c,d\n" + ROWS, "line 1: the columns a, b, c, d .* x,y,heading_x,heading_y"),
        ("0,1,2,3\n" + ROWS, "line 1: could be a particle or numbered columns"),
        ("1,2,0.5,1,2\n", "line 1: has 5 values and no names"),
        ("x,y,z,vx,vy,vz\n1,2,3,1,0,1\n", "line 2: .* does not fit system.dimensions = 2"),
        ("x,y,x,hx,hy\n1,2,3,1,0\n", "line 1: the columns x and x mean the same"),
        ("x,y,angle\n1,2,90\n", "line 2: .* radians"),
        (HEADER, "no rows"),
        ("", "no rows"),
        ("1," * 40_000, "line 1 is binary or too long"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_doubtful_file_is_refused_by_line(job_from, tmp_path, text, complaint):
    (tmp_path / "start.csv").write_text(text)
    with pytest.raises(InputError, match=rf"initial\.path: .*start\.csv: .*{complaint}"):
        job_from(tmp_path / "start.csv")
