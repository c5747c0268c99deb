"""Options files as people save them."""

import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petscnet import InputError
from petscnet.settings import files
from petscnet.settings.entries import Entry, as_line, from_command_line, from_lines
from petscnet.settings.resolve import overridden_flags, resolve, stored_values

CLEAN = (
    "# Blätter\n-model vector\n-N 24,16\n-gamma 0.5\n-epsilon 1e-2\n-ksp_rtol 1e-7\n-pc_type sor\n"
)


def understood(entries):
    presets, given = files.expand(entries)
    settings, petsc = resolve(presets + given)
    return stored_values(settings) | {name: entry.text for name, entry in petsc.items()}


@pytest.fixture
def read(tmp_path):
    def read(content):
        file = tmp_path / "my.opts"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return understood([Entry("options_file", file)])

    return read


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.encode(name) for name in ("cp1252", "cp850", "mac_roman")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("\n", "  # it's a comment\n"),
        CLEAN.replace("0.5", "0.5#half"),
        CLEAN.upper().replace("1E-7", "1e-7"),
        CLEAN.replace("\n-N", " -N").replace("\n-ksp", " -ksp").rstrip(),
        CLEAN.replace("1e-2", "1.0D-2").replace("1e-7", "1d-7"),
        CLEAN.replace("vector", '"vector"') + "\x1a",
    ],
)
def test_any_way_of_saving_gives_the_same_run(read, saved):
    assert read(CLEAN)["N"] == "24,16"
    assert read(saved) == read(CLEAN)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-gamma 0,75", "point, not a comma"),
        ("-r 0,005", "point, not a comma"),
        ("-source 0,5*x", "point, not a comma"),
        ("-ksp_rtol 0,001", "point, not a comma"),
        ("–gamma 0.75", "typographic dash"),
        ("-ksp_monitor —gamma 0.75", "typographic dash"),
        ("-epsilon 1e−3", "plain digits and hyphens"),
        ("-source “x + y”", "typographic quote"),
        ("gamma = 0.75", "write -gamma"),
        ("-gamma = 0.75", "no ="),
        ("-gamma=0.75", "write -gamma 0.75"),
        ("--gamma 0.75", "write -gamma"),
        ("-gamma 0.75 fast", "'fast' belongs to no option"),
        ("-source 2 * x", "goes in quotes"),
        ("! a comment", "comments with #"),
        ("-gamma", "needs a value"),
        ("-gamma -alpha 1", "needs a value"),
        ("-resume please", "takes no value"),
        ('-output "my leaf', "not closed"),
        ("-output run#1", "ambiguous"),
        ("-gama 0.75", "Did you mean -gamma?"),
        ("-preset test_dd", "Did you mean test_d?"),
        ("-options_file absent.opts", "cannot be read"),
        ("-source 9**9**9", "not a finite number"),
    ],
)
def test_what_is_foreign_is_refused_with_file_line_and_cause(read, line, cause):
    with pytest.raises(InputError, match=r"my\.opts, line 2: ") as refusal:
        read(f"-N 8\n{line}\n")
    assert cause in str(refusal.value)


def test_a_stray_byte_leaves_other_lines_alone(read):
    assert read(b"# \xff\n" + "-r /Blätter.npy".encode())["r"] == "/Blätter.npy"


def test_limits_on_size_and_nesting(read, tmp_path):
    with pytest.raises(InputError, match="at most 1048576 bytes"):
        read("#" * (files.MAX_BYTES + 1))
    with pytest.raises(InputError, match="include itself"):
        read(f'-options_file "{tmp_path / "my.opts"}"')
    (tmp_path / "many.opts").write_text("-quiet\n" * 1000)
    with pytest.raises(InputError, match="at most 100000 options"):
        read(f'-options_file "{tmp_path / "many.opts"}"\n' * 1000)


def test_presets_come_first_and_later_options_win(tmp_path):
    (tmp_path / "a.opts").write_text("-gamma 2\n-c 7")
    words = f"-D 3 -gamma 1 -options_file {tmp_path}/a.opts -c 8 -preset test_e,test_f".split()
    found = understood(from_command_line(words))
    assert [found[name] for name in ("D", "gamma", "c", "N")] == ["3.0", "2.0", "8.0", "600,600"]
    (warning,) = overridden_flags(files.expand(from_command_line(words))[1])
    assert warning.startswith("-gamma is overridden by")


@pytest.mark.parametrize("value", ["-x+1", "-x", "-2*y", "-exp(x)+2"])
def test_an_expression_may_start_with_a_minus(value):
    assert understood(from_command_line(["-domain", value, "-N", "8"]))["domain"] == value


@pytest.mark.parametrize("name", files.presets())
def test_every_preset_reads_and_says_how_to_run_it(name):
    assert understood([Entry("preset", name)]) != understood([])
    assert "petscnet -preset" in files.presets()[name].read_text("utf-8")


@given(st.text(st.characters(exclude_characters="\r\n", exclude_categories=["Cs"]), min_size=1))
def test_any_value_survives_being_stored(value):
    (entry,) = from_lines([as_line("output", value)], "stored")
    assert entry.value == value


WORDS = ["-gamma", "-N", "-source", "-ksp_rtol", "-resume", "-", "0,5", "1d3", "4", "x", "-x"]
WORDS += ['"', "'", "#", "=", " ", " ", " ", "\n", "\r", "\0", "(", "–", "\ufeff", "é"]


@given(st.binary(max_size=60) | st.lists(st.sampled_from(WORDS)).map(lambda w: "".join(w).encode()))
def test_any_file_is_understood_or_refused_with_its_line(data):
    try:
        found = understood(from_lines(files.decode_lines(data), "fuzz"))
    except InputError as error:
        assert str(error).startswith("fuzz, line ")
    else:
        stored = [as_line(name, value) for name, value in found.items()]
        assert understood(from_lines(stored, "stored")) == found
