"""GeoTIFFs on one grid, read and written a window at a time."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occjax.data.export import draft_of
from occjax.errors import InputError, listed
from occjax.readers.grids import georeference

File = str | os.PathLike[str]

_TILE = 256  # cells along the side of a window
_CACHE_BYTES = 2**27  # GDAL would otherwise take a twentieth of the machine's memory
_SIDECARS = r"(?i:\.(aux\.xml|aux|ovr|msk|vat\.dbf|vat\.cpg))+"  # what a GIS adds to the name of a file


class Layer(NamedTuple):
    """One band of an open file."""

    source: Any
    band: int

    def read(self, window: Any = None, shape: tuple[int, int] | None = None) -> NDArray[np.float64]:
        """The values with the band's scale and offset applied, and NaN for no data."""
        try:
            stored = self.source.read(self.band, window=window, out_shape=shape, masked=self._has_mask)
        except OSError:
            raise InputError(
                f"{self.source.name} is damaged or cut short. Copy or export it again."
            ) from None
        scale, offset = self.source.scales[self.band - 1], self.source.offsets[self.band - 1]
        values = np.ma.filled(stored.astype(float), np.nan) * scale + offset
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def _has_mask(self) -> bool:
        """GDAL marks the last of four byte bands as transparency, unasked. If it has a name, it is data."""
        by_alpha = _rasterio().enums.MaskFlags.alpha in self.source.mask_flag_enums[self.band - 1]
        return not (by_alpha and self.source.descriptions[-1])


def _rasterio() -> Any:
    try:
        import rasterio
    except ImportError:
        raise InputError('Maps need rasterio. In the occjax folder, run: pip install ".[maps]"') from None
    return rasterio


@contextmanager
def opener() -> Iterator[Callable[[File], Any]]:
    """Gives a function that opens a GeoTIFF, once, until the block ends."""
    rasterio = _rasterio()
    sources: dict[Path, Any] = {}

    def opened(file: File) -> Any:
        # GDAL would fetch an address, and other formats can point to further files.
        if not (path := Path(file).expanduser().absolute()).is_file():
            raise InputError(f"There is no file {os.fspath(file)!r}. Name a GeoTIFF on this computer.")
        if path not in sources:
            try:
                sources[path] = stack.enter_context(rasterio.open(path, driver="GTiff"))
            except OSError:
                raise InputError(
                    f"{os.fspath(file)} cannot be read as a GeoTIFF. Export it as one from your GIS."
                ) from None
        return sources[path]

    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
        yield opened


def caching(layers: Collection[Layer]) -> AbstractContextManager[Any]:
    """Make room for all the blocks that one window touches.

    A strip is as wide as its file, and would otherwise be decompressed again for each window along it.
    """
    sizes = {}
    for source, band in layers:
        rows, columns = source.block_shapes[band - 1]
        cell_bytes = np.dtype(source.dtypes[band - 1]).itemsize + 1  # with its mask
        together = source.profile.get("interleave") == "pixel"
        for each in source.indexes if together else [band]:
            sizes[source.name, each] = min(_TILE + 2 * rows, source.height) * columns * cell_bytes
    return _rasterio().Env(GDAL_CACHEMAX=_CACHE_BYTES + sum(sizes.values()))


def named_band(source: Any, name: str) -> Layer:
    if (count := source.descriptions.count(name)) != 1:
        names = [repr(each) for each in source.descriptions if each]
        raise InputError(
            f"{source.name} has {count or 'no'} bands named {name!r}; "
            f"{f'its bands are {listed(names, 40)}' if names else 'its bands have no names'}. "
            "Name its bands after the covariates, or give each covariate a file with one band."
        )
    return Layer(source, source.descriptions.index(name) + 1)


def windows(grid: Any) -> Iterator[Any]:
    window = _rasterio().windows.Window
    for row in range(0, grid.height, _TILE):
        for column in range(0, grid.width, _TILE):
            yield window(column, row, min(_TILE, grid.width - column), min(_TILE, grid.height - row))


@contextmanager
def writer(
    path: File, grid: Any, bands: Sequence[str], tags: Mapping[str, str]
) -> Iterator[Callable[[NDArray, Any], None]]:
    """Gives a function that writes all bands in a window. The file appears only once it is whole."""
    rasterio, target = _rasterio(), Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {os.fspath(path)}. Name a file in a folder that exists.")
    layout = {"width": grid.width, "height": grid.height} | georeference(grid)
    storage = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band"}
    packing = {"compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"}

    def write(values: NDArray, window: Any) -> None:
        with np.errstate(over="ignore"):
            file.write(values.astype(np.float32).reshape(-1, window.height, window.width), window=window)

    with draft_of(path) as draft:
        options = {"count": len(bands), "dtype": "float32", "nodata": np.nan} | layout | storage | packing
        with rasterio.open(draft, "w", driver="GTiff", **options) as file:
            file.descriptions = tuple(bands)
            file.update_tags(**tags)
            yield write
        _require_whole(draft)
    for written in {target, target.resolve()}:
        _remove_sidecars(written)


def _remove_sidecars(path: Path) -> None:
    """A GIS would show the new map with an earlier one's mask, statistics and overviews."""
    for other in path.parent.glob("*"):
        if re.fullmatch(re.escape(path.name) + _SIDECARS, other.name) and other.is_file():
            other.unlink(missing_ok=True)


def _require_whole(path: Path) -> None:
    """GDAL only logs a failure to write its last tiles, as on a full disk."""
    size = path.stat().st_size
    with _rasterio().open(path, driver="GTiff") as file:
        for band in file.indexes:
            for (row, column), _ in file.block_windows(band):
                start, length = (
                    int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise OSError("the file came out incomplete, as when a disk is full")
