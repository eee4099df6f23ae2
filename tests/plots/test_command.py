"""Files, options and their refusals, the user's text, and matplotlib's state."""

import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from PIL import Image

from agesim import AgesimWarning
from agesim.plots.catalogue import views_of
from agesim.plots.words import number, plain, power, r0_text
from agesim.results.result import tree_of
from tests.plots.support import RECIPES, ROOT, result, written


@pytest.mark.parametrize("kind", RECIPES)
@pytest.mark.filterwarnings("error")
def test_every_view_of_a_saved_result_is_drawn_and_documented(cli, kind):
    result(kind).save("a.h5")
    views = [view.name for view in views_of(tree_of(result(kind)))]
    listing, manual = (
        cli("plot", "a.h5", "--list").out,
        (ROOT / "docs" / "plots.md").read_text(encoding="utf-8"),
    )
    assert all(f"  {view} " in listing and f"`{view}`" in manual for view in views)
    assert cli("plot", "a.h5", "--view", ",".join(views), "--dpi", 30) == (0, "Wrote a.png\n", "")
    assert len(Image.open("a.png").getcolors(1 << 20)) > 50


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_an_earlier_picture_is_replaced_by_the_same_bytes_but_no_other_file(cli, ending, start):
    result("bifurcation").save("a.h5")
    picture = Path(f"a.{ending}")
    picture.write_text("mine")
    assert cli("plot", "a.h5", "-o", picture).status == 2
    assert picture.read_text() == "mine"
    assert cli("plot", "a.h5", "-o", picture, "--force").status == 0
    first = picture.read_bytes()
    assert cli("plot", "a.h5", "-o", picture).status == 0
    assert picture.read_bytes() == first
    assert first.startswith(start)


def test_a_computing_command_draws_too_and_the_size_is_kept(cli):
    assert cli("r0", ROOT / "tests/cases/blowflies.yaml", "-o", "a.h5", "--plot", "a.png").status == 0
    assert Image.open("a.png").width > 1000
    assert cli("plot", "a.h5", "--size", "8x3.5", "--dpi", 40, "-q") == (0, "", "")
    assert Image.open("a.png").size == (320, 140)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("run", "--view surfac", "Did you mean 'surface'?"),
        ("run", "--view xyz", "The views are: course, overlay"),
        ("run", "--variable Q", "no variable 'Q' here"),
        ("run", "--view density --variable S", "It is shown by course, overlay and equilibria."),
        ("run", "--variable S --log age", "The axes are: time, S, values, x and y."),
        ("run", "--range time=5:1", "must rise"),
        ("run", "--range time=0:inf", "must be finite"),
        ("run", "--range time=5", "is no range"),
        ("run", "--range 0:5", "names no axis"),
        ("run", "--range time=0:b", "is not a number"),
        ("run", "--range time=0:5 --range time=1:2", "given twice"),
        ("run", "--range S=0:5 --log S", "ends must be positive"),
        ("run", "--at time=900", "goes from time 0 to 200"),
        ("run", "--at age=1", "The axes are: time."),
        ("run", "--along beta", "--along has no effect"),
        ("run", "--size 7", "is no size"),
        ("run", "--size 7x900", "from 2 to 50"),
        ("run", "--dpi nan", "from 30 to 1200"),
        ("stability", "--size 40x40 --dpi 1000", "pixels, but the limit"),
        ("run", "-o a.jpg", "End it in .png, .pdf or .svg."),
        ("line", "--view map", "no view 'map' here"),
        ("plane", "--at tau=99", "goes from 0 to 14"),
        ("plane", "--at taux=1", "Did you mean 'tau'?"),
        ("plane", "--view map --at tau=2", "two parameters that vary"),
        ("plane", "--along tau --at tau=2", "both name 'tau'"),
        ("four axes", "--along tau,beta,r1,r2", "room for three"),
        ("points", "--at beta=0.03 --at tau=1", "no point has all"),
    ],
)
def test_a_wrong_option_is_refused(cli, kind, options, message):
    result(kind).save("a.h5")
    status, _, err = cli("plot", "a.h5", *options.split())
    assert (status, message in err) == (2, True), err
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


def test_a_picture_never_replaces_its_result(cli):
    result("r0").save("a.png")
    assert "would replace the result" in cli("plot", "a.png", "--force").err
    assert cli("plot", "a.png", "--list").status == 0


AWKWARD = r"""
name: "$x^2$ <b> & co"
time_unit: "$\\d$"
compartments:
  _S: {initial: 1}
  β: {infected: true, initial: 0.1}
flows:
  - {name: "<text>, $\\frac$", from: _S, to: β, rate: 2 * β}
  - {from: β, rate: 1}
simulation: {end: 5}
"""


def test_text_stays_text(tmp_path):
    run = written(tmp_path, AWKWARD).run()
    run.plot(
        tmp_path / "a.svg",
        views="overlay,flows,pathways",
        variables=["_S,β", r"<text>, $\frac$_rate"],
        log="y",
    )
    texts = {
        "".join(item.itertext()) for item in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text")
    }
    assert {"_S", "β", r"time ($\d$)", r"<text>, $\frac$", r"<text>, $\frac$_rate"} <= texts
    assert any(text.startswith("$x^2$ <b> & co") for text in texts)
    assert plain("a\x1b[0m\ufffe\udc80\u202e\nb") == "a�[0m�� b"


def test_a_letter_that_no_font_has_is_reported(tmp_path):
    with pytest.warns(AgesimWarning, match="shows boxes"):
        result("bifurcation").plot(tmp_path / "a.png", title="\U0010fffd", dpi=30)


def test_numbers():
    values = [0, -0.25, 12345.6, 1e-5, -1.5e-7, 2e9, float("inf")]
    assert list(map(number, values)) == ["0", "−0.25", "12,346", "10⁻⁵", "−1.5×10⁻⁷", "2×10⁹", "∞"]
    assert list(map(power, [100, 1e4, -1e-3])) == ["100", "10⁴", "−10⁻³"]
    assert r0_text(0.9999991) == "R₀ = 0.999999"


def test_the_settings_of_matplotlib_neither_matter_nor_change(tmp_path):
    result("r0").plot(tmp_path / "usual.png", views="pathways", dpi=30)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = dict.copy(matplotlib.rcParams)
        result("r0").plot(tmp_path / "odd.png", views="pathways", dpi=30)
        assert dict.copy(matplotlib.rcParams) == before
    assert (tmp_path / "odd.png").read_bytes() == (tmp_path / "usual.png").read_bytes()


def test_drawing_loads_neither_the_solver_nor_pyplot(tmp_path):
    files = [str(tmp_path / f"{kind}.h5") for kind in ("pulses", "plane", "stability", "bifurcation")]
    for file in files:
        result(Path(file).stem).save(file)
    script = f"""
import sys
from agesim.cli.main import execute
assert not any(execute(["plot", file, "--dpi", "30", "-q"]) for file in {files!r})
print(sorted({{"numba", "scipy", "matplotlib.pyplot"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "[]\n", done.stderr


def test_the_gallery_was_drawn_by_the_commands_on_its_page():
    folder = ROOT / "docs" / "gallery"
    recipes = runpy.run_path(str(folder / "redraw.py"))["recipes"]()
    pictures = sorted(folder.glob("*.png"))
    stored = {path.name: Image.open(path).info["Commands"].splitlines() for path in pictures}
    assert stored == recipes, "run python docs/gallery/redraw.py"
    assert sum(path.stat().st_size for path in pictures) < 1_500_000
