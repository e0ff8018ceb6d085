"""Time and peak memory of a map of 25 million cells, and its agreement with `predict` in every cell.

Run as `python benchmarks/maps.py`. Each map takes a fresh process, so that the peak memory is its own.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from measure import in_fresh_process, peak_megabytes, print_table

import occjax

SIDE = 5_000
MODELS = {
    "occupancy": {"psi": "~ poly(elev, 2) + forest", "p": "~ wind"},
    "occupancy, with a smooth": {"psi": "~ s(elev) + forest", "p": "~ wind"},
    "Royle–Nichols, derived": {"model": "royle_nichols", "lam": "~ elev + forest", "r": "~ wind"},
}


def write_layers(folder: Path) -> None:
    """Noise within the survey's range, with a hundredth of the cells missing."""
    random, sites = np.random.default_rng(1), occjax.example_survey().site_covariates
    grid = {"width": SIDE, "height": SIDE, "transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    for name in ("elev", "forest"):
        values = random.uniform(sites[name].min(), sites[name].max(), (SIDE, SIDE)).astype(np.float32)
        values[random.random(values.shape) < 0.01] = np.nan
        with rasterio.open(folder / f"{name}.tif", "w", count=1, dtype="float32", **grid) as file:
            file.write(values, 1)


def measure(folder: Path, name: str) -> dict[str, str]:
    fit = occjax.fit(occjax.example_survey(), **MODELS[name])
    layers, started = {each: folder / f"{each}.tif" for each in ("elev", "forest")}, time.process_time()
    fit.predict_raster("psi", layers, folder / "psi.tif", progress=False)
    seconds, peak, worst = time.process_time() - started, peak_megabytes(), 0.0
    for row in range(0, SIDE, 200):
        table = pd.DataFrame({each: rows(path, row)[:, 0] for each, path in layers.items()})
        written, expected = rows(folder / "psi.tif", row), fit.predict("psi", table).to_numpy()
        np.testing.assert_allclose(written, expected, rtol=1e-7)
        worst = max(worst, np.nanmax(np.abs(written / expected - 1)))
    return {
        "Model": name,
        "Cells": f"{SIDE**2:,}",
        "CPU seconds": f"{seconds:.0f}",
        "Peak MB": f"{peak:.0f}",
        "Largest relative difference from predict": f"{worst:.0e}",
    }


def rows(path: Path, first: int) -> np.ndarray:
    with rasterio.open(path) as file:
        return file.read(window=((first, first + 200), (0, SIDE))).reshape(file.count, -1).T


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_layers(Path(scratch))
        print_table([in_fresh_process(measure, Path(scratch), name) for name in MODELS])
