import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import occjax

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compiling takes most of the time, so all processes of one run share a cache that starts empty."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ.setdefault("OCCJAX_CACHE", cache.name)


@pytest.fixture(scope="session")
def shared():
    """The folder of real surveys and reference values, which is not part of the repository."""
    folder = os.environ.get("OCCJAX_REFERENCE_DIR")
    if not folder:
        pytest.skip("needs the real surveys and reference values: set OCCJAX_REFERENCE_DIR")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def paper(shared):
    return json.loads((shared / "reference" / "paper.json").read_text())


@pytest.fixture(scope="session")
def birds():
    """The simulated example survey."""
    return occjax.example_survey()


@pytest.fixture(scope="session")
def formulas():
    """Most tests fit these to `birds`, because each new shape of model has to be compiled."""
    return {"psi": "~ elev + forest", "p": "~ wind"}


@pytest.fixture(scope="session")
def fitted(birds, formulas):
    return occjax.fit(birds, **formulas)


@pytest.fixture(scope="session")
def frog():
    return occjax.Counts(sites=27, visits=4, detected_sites=15, detections=47, visits_after_first=36)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever JAX prepares a program."""
    import jax.monitoring

    seen = []

    def listen(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def transects():
    """Simulated: 50 transects of 5 sites in 5 regions, 8 observers, and a wave along `elev`."""
    random, transect = np.random.default_rng(1), np.arange(50).repeat(5)
    x, elev = random.normal(size=250), random.uniform(0, 1000, 250)
    observer, wind = random.integers(0, 8, (250, 3)), random.normal(size=(250, 3))
    state = random.logistic(size=250) < 0.3 + 0.8 * x + random.normal(0, 1.3, 50)[transect] + 1.5 * np.sin(
        elev / 160
    )
    seen = random.logistic(size=(250, 3)) < 0.3 + 0.5 * wind + random.normal(0, 0.6, 8)[observer]
    y = np.where(random.random((250, 3)) < 0.04, np.nan, state[:, None] & seen)
    sites = {"transect": [f"t{k:02}" for k in transect], "region": transect // 10, "x": x, "elev": elev}
    return occjax.Survey(
        y, sites | {"north": random.uniform(0, 1000, 250)}, {"observer": observer, "wind": wind}
    )


@pytest.fixture(scope="session")
def grouped(transects):
    return occjax.fit(transects, psi="~ x + (1 | transect)", p="~ wind")


@pytest.fixture(scope="session")
def smoothed(transects):
    return occjax.fit(transects, psi="~ x + s(elev)", p="~ wind")
