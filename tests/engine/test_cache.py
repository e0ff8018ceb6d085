"""Compiled programs are kept between processes, and the folder is never needed."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import occjax
from occjax.engine import batch, cache, naming
from occjax.families.catalogue import find_model


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OCCJAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiled(monkeypatch):
    """Gains an entry whenever a program is not found in the folder."""
    seen, original = [], cache._compile
    monkeypatch.setattr(cache, "_compile", lambda *given: seen.append(given) or original(*given))
    return seen


def run(constants=(1, 2, 3)):
    """Traced afresh, as in a new process."""
    x = np.ones(len(constants), np.float32)
    traced = jax.jit(lambda x: x @ np.array(constants, np.float32)).trace(x)
    return float(cache.compiled(lambda: traced, (jax.devices()[0],))(x))


def test_a_program_is_compiled_once_and_kept_privately(folder, compiled):
    assert (run(), run(), len(compiled)) == (6, 6, 1)
    assert all(not path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])


def test_one_changed_constant_among_many_is_another_program(folder):
    assert [run([*[1] * 5000, last, *[1] * 5000]) for last in (1, 2)] == [10_001, 10_002]


@pytest.mark.parametrize(
    ("setting", "value"), [("jax_disable_most_optimizations", True), ("jax_optimization_level", "O0")]
)
def test_a_program_compiled_under_other_settings_is_not_reused(folder, compiled, setting, value):
    usual = jax.config.values[setting]
    jax.config.update(setting, value)
    try:
        run()
    finally:
        jax.config.update(setting, usual)
    assert (run(), run(), len(compiled)) == (6, 6, 2)


def test_a_damaged_or_misplaced_entry_is_compiled_again(folder):
    run(), run((4, 5, 6))
    first, second = folder.iterdir()
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-9])
    assert (run(), run((4, 5, 6))) == (6, 15)


def test_a_folder_that_cannot_be_made_or_is_shared_goes_unused(folder):
    folder.write_text("a file cannot hold entries, even for root")
    assert run() == 6
    folder.unlink()
    folder.mkdir()
    folder.chmod(0o777)
    assert run() == 6 and not list(folder.iterdir())


def test_it_can_be_turned_off(tmp_path, monkeypatch, compiled):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("OCCJAX_CACHE", "off")
    assert (run(), run(), len(compiled), os.listdir()) == (6, 6, 2, [])
    monkeypatch.delenv("OCCJAX_CACHE")
    assert run() == 6 and os.listdir() == ["occjax"]


def test_the_entries_used_least_recently_go_first(folder, compiled, monkeypatch):
    run()
    (oldest,) = folder.iterdir()
    os.utime(oldest, (0, 0))
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * oldest.stat().st_size)
    run((4, 5, 6)), run((7, 8, 9))
    assert len(list(folder.iterdir())) == 2 and not oldest.exists()


def test_writers_do_not_disturb_each_other(folder):
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda _: run(), range(12))) == [6] * 12
    assert len(list(folder.iterdir())) == 1


def test_an_option_that_xla_lacks_is_left_out(folder, monkeypatch):
    monkeypatch.setitem(cache._OPTIONS, "xla_cpu_no_such_option", True)
    assert run() == 6


def test_a_built_in_model_is_found_without_tracing(birds, formulas, fitted, compilations):
    for _ in range(2):
        batch._program.cache_clear()
        compilations.clear()
        assert occjax.fit(birds, **formulas).loglik == fitted.loglik
    assert not compilations


def test_only_our_own_unchanged_code_has_a_name(monkeypatch):
    models = [
        find_model("occupancy"),
        find_model("occupancy", {"p": "probit"}),
        occjax.false_positives(),
        occjax.false_positives(confirmed=True),
        *map(occjax.n_mixture, ["poisson", "zero_inflated"]),
        *map(occjax.royle_nichols, [50, 60]),
    ]
    assert len(set(map(naming.name_of, models)) - {None}) == len(models)
    assert naming.name_of(occjax.Model(lambda y, made, a: a * y[0], site={"a": "log"})) is None
    monkeypatch.setattr(naming, "_SOURCE", [])
    assert naming.name_of(models[0]) is None


def test_a_second_process_can_run_programs_that_call_lapack(folder):
    script = "import occjax; print(occjax.fit(occjax.example_survey('seasons'), model='dynamic').dynamics())"
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second and b"equilibrium" in first
