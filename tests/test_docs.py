"""The commands and the Python in the README and docs/ run at a small N, and the links hold."""

import importlib
import itertools
import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import trimesh
from PIL import Image, ImageDraw

import petscnet
from petscnet.settings.options import Settings
from tests.support import ROOT, slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = r"^```(?P<kind>\w+)\n(?P<fenced>.*?)^```"
INDENTED = r"(?<=\n\n)(?P<indented>(?:    [^\n]*\n)+)"
LAUNCH = r'(?:mpiexec -n \d+ )?petscnet|sbatch .*(?:job\.slurm|--wrap "mpiexec petscnet)'
COMMAND = re.compile(rf"^\s*(?:{LAUNCH})\b(?!.*\b(?:NAME|DIR)\b)(.*)", re.M)
SUBCOMMANDS = ("network", "plot", "preview", "study", "verify")
# Their examples are studies or many runs, which take long at any N.
SLOW_PAGES = ("domains", "exact", "leaf", "organ", "reproducible", "slurm", "space", "studies")
MOST_CELLS = {2: 32, 3: 14}


def examples(page):
    """Python as text and commands as words, in order. A synopsis, with NAME or DIR, is none."""
    for block in re.finditer(f"{FENCED}|{INDENTED}", page.read_text("utf-8"), re.M | re.S):
        text = block["fenced"] or block["indented"]
        if block["kind"] == "python":
            yield from [text] * ("paraview" not in text)  # test_paraview.py has those
        else:
            lines = COMMAND.findall(re.sub(r"-(groups|ranks) \d+|\\\n", "", text))
            lines = [line.rstrip('"') if line.count('"') % 2 else line for line in lines]
            yield from (shlex.split(line, comments=True) for line in lines)


@pytest.fixture
def small(monkeypatch):
    """Gives the latest time, which a test may change."""
    settle, latest = Settings.__post_init__, [2.0]

    def shrunk(settings):
        settle(settings)
        cells = tuple(min(n, MOST_CELLS[len(settings.N)]) for n in settings.N)
        vars(settings).update(N=cells, t_end=min(settings.t_end, *latest))

    monkeypatch.setattr(Settings, "__post_init__", shrunk)
    return latest


@pytest.fixture
def own_files(small, tmp_path, monkeypatch):
    """What the pages take a reader to have."""
    monkeypatch.chdir(tmp_path)
    along = np.linspace(0, 1, 60)
    half = np.where(along < 0.15, 0.035, 0.035 + 0.3 * np.sin(np.pi * (along - 0.15) / 0.85))
    side = np.column_stack([0.5 + half, 0.04 + 0.92 * along])
    outline = np.vstack([side, (1, 0) + (-1, 1) * side[::-1]])
    np.savetxt("leaf.csv", outline * (0.5, 1), delimiter=",")
    photo, tracing = Image.new("RGB", (300, 300), "white"), Image.new("L", (300, 300), "white")
    ImageDraw.Draw(photo).polygon([(300 * x, 300 - 300 * y) for x, y in outline], "green")
    ImageDraw.Draw(tracing).line([(90, 90), (150, 200), (150, 285), (150, 200), (210, 90)], 0, 5)
    photo.save("photo.jpg")
    tracing.save("veins.png")
    trimesh.creation.icosphere(2, 0.45).apply_translation([0.5] * 3).export("heart.stl")
    depth = np.linalg.norm(np.indices((16,) * 3) - 7.5, axis=0)
    vessel = np.pad(np.ones((12, 2, 2), bool), [(2, 2), (7, 7), (7, 7)])
    for name, voxels in ("labels", 5 * (depth < 7.5)), ("vessels", vessel):
        affine = nibabel.affines.from_matvec(4 * np.eye(3), (15, -10, -175))
        nibabel.save(nibabel.Nifti1Image(voxels.astype(np.uint8), affine), f"{name}.nii.gz")
    petscnet.simulate(preset="fast", D=0.03, output="leaf", quiet=True)


@pytest.mark.parametrize(
    "page",
    [slow(p) if p.stem in SLOW_PAGES else p for p in PAGES if any(examples(p))],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, small, own_files):
    names = {"petscnet": petscnet, "np": np}
    for text, name in re.findall(r"```\w+\n(# (\w+\.opts)\n.*?)```", page.read_text("utf-8"), re.S):
        Path(name).write_text(text)
    for example in examples(page):
        if isinstance(example, str):
            if 'output="leaf"' in example:
                shutil.rmtree("leaf")
            exec(example, names)
            continue
        command = example.pop(0) if example[0] in SUBCOMMANDS else "run"
        small[0] = 1e-3 if command == "study" else 2.0  # a study has many runs
        if command == "run":
            output = dict(itertools.pairwise(example)).get("-output", "petscnet-run")
            shutil.rmtree(output, ignore_errors=True)
        assert not importlib.import_module(f"petscnet.cli.{command}").main(example), example


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link
