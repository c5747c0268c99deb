"""Input that cannot be what was meant is named, and sound input is left in peace."""

import re
import shlex

import numpy as np
import pytest
from PIL import Image

import petscnet
from petscnet.settings.files import presets
from tests.support import command

NARROW = "1e5/pi*exp(-1e5*((x-0.5)^2+(y-0.5)^2))"


def gaussian(x, y):
    return f"exp(-1000*((x-{x})^2+(y-{y})^2))"


def start(words="", **options):
    common = ["-N", "32", "-t_end", "0", "-preset", "geometric"]
    return petscnet.simulate(*common, *shlex.split(words), **options)


WARNED = {
    f"-source {NARROW}": "varies too sharply.* about 0.99 over",
    f"-source {NARROW} -N 33": "varies too sharply.* inflow is 29.2",
    f"-source {gaussian(1.2, 0.5)} -N 100": "only 0% of -source lies inside the rectangle",
    f"-source {gaussian(0.5, -0.03)}": "only 9% of -source lies inside the rectangle",
    f"-source {gaussian(0.5, 0.172)} -domain y-0.2 -N 100": "only 10% of -source lies inside -dom",
    "-source 3": "-source is constant",
    "-source x+1,5*y": "read as 2 loads, with a cut at the comma of 1,5",
    "-size 2": "assume the unit square: -dt .*, -source .*, -D, -c",
    "-size 0.01,0.02 -source x -D 1e-4 -c 500": r"assume the unit square: -dt \([^)]*\)\.",
    "-mat_type baij": "-mat_type has no effect",
    "-vec_type cuda -preset gamg": "-vec_type has no effect",
    "-pc_gamg_threshold 0.1": "-pc_gamg_threshold was not used .* has no effect",
    "-malloc_dump": "-malloc_dump has no effect once PETSc has started",
    "-tolerance 1e-5": "-tolerance has no effect without -scheme adaptive",
    "-model vector -epsilon 0.1": "-epsilon has no effect with -model vector",
    "-loads 4": "-loads has no effect without -fluctuation",
    "-seed 4": "-seed has no effect",
}


@pytest.mark.parametrize(("words", "warning"), WARNED.items())
def test_one_warning_names_the_cause(words, warning, capsys):
    start(words)
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(warning, line)


@pytest.mark.parametrize(
    "words",
    [
        f"-source {gaussian(0, 0)}",
        f"-source {gaussian(0.5, 0.25)} -domain y-0.25",
        "-source y -domain 0.2-hypot(x-0.5,y-0.5)",
        "-source exp(9*x)",
        "-source sqrt(x-0.01)",
        "-source 'x+1, 5*y'",
        "-source max(x,0),2.5*y",
        "-size 2,1",
        "-size 100 -source x -D 1 -c 0.05 -dt 0.01",
        "-noise 0.05 -noise_length 0.1 -seed 4",
    ],
)
def test_sound_input_gets_none(words, capsys):
    start(words)
    assert capsys.readouterr().err == ""


def test_nor_does_any_example(capsys):
    for name, file in presets().items():
        if file.parent.name != "solvers":
            start(
                f"-preset {name} -N 48",
                **{"domain": "0.3-abs(x-0.5)-abs(y-0.5)/2"} if name == "leaf" else {},
            )
    said = capsys.readouterr().err.splitlines()
    assert [line for line in said if "-source" in line or "no effect" in line] == []


def test_a_function_is_looked_at_as_closely_as_an_expression(capsys):
    start(source=lambda x, y: np.exp(-1e5 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)))
    assert "varies too sharply" in capsys.readouterr().err


@pytest.mark.slow
def test_the_ranks_agree_on_a_warning(tmp_path):
    sources = f"{NARROW},{gaussian(0.5, 1.03)},{gaussian(0.5, 0.172)}"
    words = ["-N", 32, "-t_end", 0, "-source", sources, "-domain", "y-0.2", "-overwrite"]
    serial, parallel = (command(*words, ranks=n, cwd=tmp_path).stderr for n in (1, 3))
    assert serial == parallel and serial.count("warning") == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-source x+0,5*y", "Write decimals with a point"),
        ("-domain leaf.dxf", "of a type that petscnet does not read"),
        ("-source data/s.mat", "of a type that petscnet does not read"),
        ("-source s.stl", "it is a 3D shape, and this run is 2D"),
        ("-o leaf", "Did you mean -output?"),
        ("-mask leaf.png", "Did you mean -domain?"),
        ("help", "Did you mean -help?"),
        ("plot", "as a command, which comes first"),
        ("my.opts", "Did you mean -options_file my.opts?"),
    ],
)
def test_a_slip_is_refused_with_what_was_meant(words, message):
    with pytest.raises(petscnet.InputError, match=message):
        start(words)


def test_a_file_may_keep_another_programs_option(tmp_path, capsys):
    (tmp_path / "options.opts").write_text("-mask leaf.png")
    start(options_file=tmp_path / "options.opts")
    assert "has no effect. Did you mean -domain?" in capsys.readouterr().err


def test_what_a_mask_hides_is_no_data():
    column = np.tile(np.arange(32.0), (32, 1))
    hidden = np.ma.masked_greater(column, 15)
    for source in (hidden, lambda x, y: np.ma.masked_greater(x, 0.5)):
        with pytest.raises(petscnet.InputError, match=r"-source is masked at x = 0\.5156"):
            start(source=source)
    expected = start(source=column, domain="0.5-x")["energy"]
    assert start(source=hidden, domain=hidden + 1)["energy"] == expected


@pytest.mark.parametrize(("name", "pages"), [("a.tif", 3), ("a.gif", 2), ("a.pgm", 1)])
def test_further_pages_of_an_image_are_named(tmp_path, name, pages, capsys):
    first, *more = (
        Image.fromarray(np.pad(np.zeros((20 - 2 * k,) * 2, "u1"), 2 + k, constant_values=255))
        for k in range(pages)
    )
    first.save(tmp_path / name, **({"save_all": True, "append_images": more} if more else {}))
    start(domain=tmp_path / name, source="x")
    assert (f"has {pages} pages, and only the first" in capsys.readouterr().err) == (pages > 1)


def test_the_header_has_the_loads_and_their_inflow(capsys):
    start("-source 4*(x<0.5),8*(y<0.5)")
    assert "2 loads with an inflow of 1 to 2, in a rectangle of 1×1" in capsys.readouterr().out
