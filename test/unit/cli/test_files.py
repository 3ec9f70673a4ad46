"""What the commands write, and what they must not write over."""

import pytest

from misoid_nodes import InputError, Model

FIT = ("--inputs", "a,b", "--output", "y", "--taps", 3)
EXCITE = ("excite", "/command", "--amplitude", 1, "--duration", 5, "--save")


@pytest.mark.parametrize("option", ["--report", "--save"])
def test_a_forgotten_name_before_a_glob_costs_no_recording(option, misoid, table, tmp_path):
    first = tmp_path / "run1.csv"
    first.write_bytes(table.read_bytes())
    assert "is not replaced" in misoid.refusal("fit", option, first, table, *FIT)
    assert first.read_bytes() == table.read_bytes()


@pytest.mark.parametrize(
    ("option", "content"),
    [("--save", '{"format": 1, "speed": [1, 2]}'), ("--report", "<!DOCTYPE html><p>My notes")],
)
def test_a_file_that_only_has_the_same_suffix_is_kept(option, content, misoid, table, tmp_path):
    path = tmp_path / ("log.json" if option == "--save" else "notes.html")
    path.write_text(content)
    assert "is not replaced" in misoid.refusal("fit", table, *FIT, option, path)
    assert path.read_text() == content


def test_no_other_writer_replaces_a_recording(misoid, table, tmp_path):
    before, model = table.read_bytes(), tmp_path / "model.json"
    assert misoid("fit", table, *FIT, "--save", model) == 0
    for words in (EXCITE, ("tune", model, "--report"), ("demo", "--plot"), ("status", "--save")):
        assert "is not replaced" in misoid.refusal(*words, table)
    with pytest.raises(InputError, match="is not a model file"):
        Model.load(model).save(table)
    assert table.read_bytes() == before


@pytest.mark.parametrize("option", ["--report", "--save", "signal"])
def test_a_file_of_the_same_kind_is_replaced_and_keeps_its_mode(option, misoid, table, tmp_path):
    path = tmp_path / "result"
    words = EXCITE if option == "signal" else ("fit", table, *FIT, option)
    assert misoid(*words, path) == 0
    path.chmod(0o640)
    before = path.read_bytes()
    assert misoid(*words, path, *(("--seed", 1) if option == "signal" else ("--holdout", 0))) == 0
    assert path.read_bytes() != before and path.stat().st_mode & 0o777 == 0o640


def test_a_signal_replaces_one_of_other_fields_but_no_recording_that_looks_like_it(
    misoid, tmp_path
):
    path = tmp_path / "signal.csv"
    assert misoid(*EXCITE, path) == misoid(*EXCITE, path, "--fields", "x,y") == 0
    path.write_text("time_s,data\n0,1\n0.05,2\n")
    assert "is not replaced" in misoid.refusal(*EXCITE, path)
