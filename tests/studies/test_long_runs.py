"""One seed gives one study: on any devices or workers, and after any interruption."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from occjax import InputError, OccjaxWarning, Scenario, Survey, run_study
from occjax.studies.jobs import CountJob, DesignJob

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
STORED = Path(__file__).parents[1] / "stored"
PLAIN = Scenario(100, 5, 0.4, 0.2)
OPTIONS = {"replicates": 3000, "methods": "full", "seed": 7}
SCRIPT = f"""
import signal, sys, jax, occjax
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would inherit "ignore"
fit = occjax.fit(occjax.example_survey(), psi="~ elev + forest", p="~ wind")
scenario = occjax.Scenario.from_fit(fit)
occjax.run_study(scenario, checkpoint=sys.argv[1], chunk_size=int(sys.argv[2]), **{OPTIONS})
print(jax.device_count())
"""


@pytest.fixture(scope="module")
def scenario(fitted):
    return Scenario.from_fit(fitted)


@pytest.fixture(scope="module")
def expected(scenario):
    return run_study(scenario, **OPTIONS)


@pytest.fixture
def ran(monkeypatch):
    """The replicates that this process computes."""
    numbers = []
    for job in (CountJob, DesignJob):
        monkeypatch.setattr(
            job, "run", lambda self, some, run=job.run: (numbers.extend(some), run(self, some))[1]
        )
    return numbers


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def assert_same(study, expected):
    pd.testing.assert_frame_equal(study.estimates(), expected.estimates(), rtol=0, atol=1e-8)


def wait_for_chunks(folder, count, running):
    while len(list(folder.glob("*.npz"))) < count:
        assert running()
        time.sleep(0.01)


def test_threads_and_chunk_sizes(scenario, expected):
    with ThreadPoolExecutor(3) as pool:
        assert_same(run_study(scenario, executor=pool, chunk_size=271, **OPTIONS), expected)


@pytest.mark.slow
def test_several_devices(scenario, expected, tmp_path, ran):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    assert (
        subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path, "1000"], env=environment).strip()
        == b"3"
    )
    assert_same(run_study(scenario, checkpoint=tmp_path, **OPTIONS), expected)
    assert not ran


@pytest.mark.slow
def test_a_dask_worker_is_killed(scenario, expected, cluster, tmp_path):
    with Client(cluster) as client, ThreadPoolExecutor(1) as background:
        victim = next(iter(client.run(os.getpid).values()))
        study = background.submit(
            run_study, scenario, executor=client, checkpoint=tmp_path, chunk_size=25, **OPTIONS
        )
        wait_for_chunks(tmp_path, 3, lambda: not study.done())
        os.kill(victim, signal.SIGKILL)
        assert not study.done()
        assert_same(study.result(timeout=200), expected)


@pytest.mark.slow
def test_the_command_line_uses_a_scheduler(cluster, tmp_path):
    arguments = "-m occjax study --sites 100 --visits 5 --psi 0.4 --p 0.2 --seed 1 --output summary.csv"
    before = cluster.scheduler.n_tasks
    subprocess.run(
        [sys.executable, *arguments.split(), "--scheduler", cluster.scheduler_address],
        cwd=tmp_path,
        check=True,
    )
    assert cluster.scheduler.n_tasks > before
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "summary.csv")["rmse"], run_study(PLAIN, seed=1).summary()["rmse"]
    )


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_process_is_resumed(scenario, expected, tmp_path, ran, how):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, tmp_path, "5"], stderr=subprocess.DEVNULL
    ) as process:
        wait_for_chunks(tmp_path, 10, lambda: process.poll() is None)
        process.send_signal(how)
    assert process.returncode == -how
    assert_same(run_study(scenario, checkpoint=tmp_path, **OPTIONS), expected)
    assert 0 < len(ran) <= 2950


def test_a_study_is_extended_and_remembers_its_seed(tmp_path, ran):
    first = run_study(PLAIN, replicates=100, checkpoint=tmp_path)
    longer = run_study(PLAIN, replicates=150, checkpoint=tmp_path)
    assert ran == list(range(150))
    assert_same(longer, run_study(PLAIN, replicates=150, seed=first.seed))


def test_damaged_chunks_are_run_again(tmp_path, ran):
    options = {"replicates": 50, "seed": 1, "chunk_size": 10, "checkpoint": tmp_path}
    whole = run_study(PLAIN, **options)
    cut, altered, misplaced, intact, _ = sorted(tmp_path.glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:200])
    arrays = dict(np.load(altered))
    np.savez(altered, **arrays | {"weights": 2 * arrays["weights"]})
    shutil.copy(intact, misplaced)
    ran.clear()
    with pytest.warns(OccjaxWarning, match="damaged files"):
        assert_same(run_study(PLAIN, **options), whole)
    assert sorted(ran) == list(range(30))


@pytest.mark.parametrize("change", [{"seed": 8}, {"p": "~ date"}, {"methods": "partial"}, {"ridge": 1}])
def test_another_studys_checkpoint_is_refused_and_left_alone(scenario, tmp_path, change):
    options = OPTIONS | {"replicates": 5, "checkpoint": tmp_path}
    run_study(scenario, **options)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="another study"):
        run_study(scenario, **options | change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_other_coefficients_or_covariates_are_another_study(birds, formulas, tmp_path):
    def run(survey, slope):
        scenario = Scenario.from_design(survey, [1.1, -0.003, slope, 1.0, -0.5], **formulas)
        return run_study(scenario, replicates=5, methods="full", seed=1, checkpoint=tmp_path)

    run(birds, 3)
    doubled = Survey(birds.y, birds.site_covariates, {"wind": 2 * birds.visit_covariates["wind"]})
    for other in [(birds, 3.0001), (doubled, 3)]:
        with pytest.raises(InputError, match="another study"):
            run(*other)


@pytest.fixture(scope="module")
def stored_scenarios(birds, formulas):
    return [PLAIN, Scenario.from_design(birds, [1.1, -0.003, 3.0, 1.0, -0.5], **formulas)]


def test_a_checkpoint_in_format_1_resumes_by_the_rule_that_made_it(stored_scenarios, tmp_path, ran):
    options = {"replicates": 6, "methods": "full", "seed": 1}
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "copy")
    with pytest.warns(OccjaxWarning, match='made with maximum="highest", so the study resumes by that rule'):
        stored = run_study(stored_scenarios, checkpoint=folder, **options)
    assert not ran
    assert_same(stored, run_study(stored_scenarios, maximum="highest", **options))
    with pytest.raises(InputError, match='made with maximum="highest"'):
        run_study(stored_scenarios, checkpoint=folder, maximum="finite", **options)


def test_a_checkpoint_in_format_2_opens(stored_scenarios, tmp_path, ran):
    options = {"replicates": 6, "methods": "full", "seed": 1}
    folder = shutil.copytree(STORED / "checkpoint-2", tmp_path / "copy")
    stored = run_study(stored_scenarios, checkpoint=folder, **options)
    assert not ran
    assert_same(stored, run_study(stored_scenarios, **options))


def test_a_checkpoint_from_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "0-0-10.npz", format=3)
    with pytest.raises(InputError, match="newer occjax"):
        run_study(PLAIN, checkpoint=tmp_path)


@pytest.mark.slow
def test_random_effects_on_several_devices_and_on_dask(grouped, cluster, tmp_path, ran):
    scenario, options = Scenario.from_fit(grouped), {"replicates": 48, "seed": 7, "quadrature": 1}
    (tmp_path / "fit").write_bytes(pickle.dumps(grouped))
    script = f"""
import pickle, sys, jax, occjax
scenario = occjax.Scenario.from_fit(pickle.load(open(sys.argv[1] + "/fit", "rb")))
occjax.run_study(scenario, checkpoint=sys.argv[1] + "/chunks", methods="full", **{options})
assert jax.device_count() == 3
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    subprocess.check_call([sys.executable, "-c", script, tmp_path], env=environment)
    several = run_study(scenario, checkpoint=tmp_path / "chunks", methods="full", **options)
    assert not ran
    alone = run_study(scenario, methods="full", **options)
    with Client(cluster) as client:
        on_dask = run_study(scenario, executor=client, chunk_size=24, methods="full", **options)
    assert_same(several, alone)
    assert_same(on_dask, alone)


@pytest.mark.slow
def test_posteriors_on_dask(cluster):
    scenario, options = Scenario(40, 3, 0.5, 0.4), {"replicates": 4, "seed": 1, "methods": "posterior"}
    with Client(cluster) as client:
        on_dask = run_study(scenario, executor=client, chunk_size=2, **options)
    assert_same(on_dask, run_study(scenario, **options))
