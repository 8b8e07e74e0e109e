"""A study's TOML file."""

import pytest

from ecgcs.energy.study.grid import make_grid


@pytest.fixture
def read(tmp_path):
    def grid_from(text):
        (tmp_path / "study.toml").write_text(text)
        return make_grid(tmp_path / "study.toml", {})

    return grid_from


def test_short_forms_are_accepted(read):
    grid = read('version = 1\nmatrix = "block"\nfront-end = 40\nbattery = 100.5\nmax-prd = 4')
    assert (grid.matrix, grid.front_end, grid.battery) == (("block",), "40", "100.5")
    assert grid.max_prd == 4


def test_whole_numbers_print_as_they_were_written(read):
    grid = read("cr = [50, 66.7, 75.0]\nstep = 40\nburst = 2")
    assert repr((grid.cr, grid.step, grid.burst)) == "((50, 66.7, 75.0), (40,), 2)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('cr = [50, "x"]', r"cr cannot be \[50, 'x'\]; use a number, alone or in a list"),
        ("matrix = 3", "matrix cannot be 3; use text"),
        ("window = 512.0", "window cannot be 512.0; use a whole number"),
        ("max-prd = true", "max_prd cannot be True; use a number"),
        ("max_prd = [4]", r"max_prd cannot be \[4\]; use a number$"),
        ("device = 2026-03-01", "device cannot be .*; use text"),
        ("colour = 1", "'colour' is no setting of a study; use preset"),
        ("loss = []", "loss is empty; give at least one value"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_the_cure(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
