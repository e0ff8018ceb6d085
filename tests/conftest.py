import json
import os
import sys
import tempfile
from pathlib import Path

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
