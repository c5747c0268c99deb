import numpy as np
import pytest
from PIL import Image, ImageSequence

from petscnet.analysis import animation, pictures
from petscnet.cli.plot import main
from petscnet.runtime.errors import InputError
from petscnet.store.contents import newest_fields, read_energy
from tests.analysis.network.drawing import draw_in_space, save, tree_in_space, write_fields

HISTORY = "step,time,dt,energy,iterations\n0,0.0,0.1,2.0,9\n1,0.1,0.1,1.5,4\n"


def write_state(path, step):
    fields = dict.fromkeys(["m1", "m2", "pressure"], np.full((6, 6), 2.0**-step))
    return write_fields(path, fields, time=step / 10, step=step)


def test_a_run_that_is_still_going_gets_every_picture(tmp_path, capsys):
    for step in range(2):
        write_state(tmp_path / f"snapshots/{step:09}.h5", step)
    (tmp_path / "snapshots/.000000002.h5.partial").write_text("half a file")
    (tmp_path / "history.csv").write_text(HISTORY + "2,0.2,0.1,1.")
    main([str(tmp_path), "-format", "PDF", "-output", str(tmp_path / "figures")])
    written = {path.name: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    stills = dict.fromkeys(["modulus.pdf", "flux.pdf", "energy.pdf"], b"%PDF")
    assert written == {**stills, "growth.gif": b"GIF8"}
    assert "the energy up to t = 0.1" in capsys.readouterr().out


def test_a_tree_in_space_grows_and_turns(tmp_path, monkeypatch):
    monkeypatch.setattr(animation, "TURNING_FRAMES", 3)
    monkeypatch.setattr(pictures, "_PRINT_DPI", 50)
    for step in range(2):
        tree = draw_in_space(tree_in_space(2 * step, radius=0.05), 24)
        save(tmp_path / f"snapshots/{step:09}.h5", tree, step)
    main([str(tmp_path)])

    def warm_pixels(name):
        with Image.open(tmp_path / name) as film:
            frames = [np.array(each.convert("RGB"), int) for each in ImageSequence.Iterator(film)]
        return [(each[..., 0] > each[..., 2] + 30)[:, : len(each)].sum() for each in frames]

    stem, tree = warm_pixels("growth.gif")
    assert tree > 2 * stem > 0
    views = warm_pixels("turning.gif")
    assert views[0] == pytest.approx(tree, rel=0.01)  # each film has its own palette
    assert len(set(views)) == 3
    assert warm_pixels("modulus.png") > [300] and warm_pixels("flux.png") > [300]


def test_a_history_alone_gives_the_energy(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    main([str(tmp_path)])
    assert [path.name for path in tmp_path.glob("*.png")] == ["energy.png"]


def test_a_history_torn_anywhere_gives_its_whole_rows(tmp_path):
    for end in range(len(HISTORY) + 1):
        (tmp_path / "history.csv").write_text(HISTORY[:end])
        whole_rows = max(HISTORY[:end].count("\n") - 1, 0)
        assert read_energy(tmp_path / "history.csv")[1].tolist() == [2.0, 1.5][:whole_rows]


def test_the_latest_step_wins_over_an_old_final_state(tmp_path):
    final = write_state(tmp_path / "final.h5", 5)
    write_state(tmp_path / "snapshots/000000005.h5", 5)
    assert newest_fields(tmp_path) == final
    checkpoint = write_state(tmp_path / "checkpoint.h5", 7)
    assert newest_fields(tmp_path) == checkpoint


def test_a_long_animation_is_thinned_and_keeps_one_colour_scale(tmp_path, monkeypatch):
    monkeypatch.setattr(animation, "MAX_FRAMES", 3)
    snapshots = [write_state(tmp_path / f"{step}.h5", step) for step in range(7)]
    animation.save_animation(tmp_path / "growth.gif", snapshots)
    with Image.open(tmp_path / "growth.gif") as film:
        middle = (film.width // 2, film.height // 2)
        shades = [frame.convert("L").getpixel(middle) for frame in ImageSequence.Iterator(film)]
    assert len(shades) == 3
    assert shades[0] > shades[1] > shades[2]


def test_what_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        main([str(tmp_path / "lost")])
    with pytest.raises(InputError, match="no fields and no history"):
        main([str(tmp_path)])
    (tmp_path / "history.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="time and energy"):
        main([str(tmp_path)])
