"""`write_report`, which is a method of `Fit`, `Selection` and `Study`."""

import os
from collections.abc import Sequence
from typing import Any

from occjax.garbage import collector_paused
from occjax.progress import sign_of_life


def write_report(
    self: Any, path: str | os.PathLike[str], checks: Sequence[Any] = (), *, title: str | None = None
) -> None:
    """Write one HTML page that needs no other file and no network, whole or not at all.

    It leads with the answer. Then come every warning, the checks, the effects, the tables and the data, the
    code that repeats it, and a paragraph of methods.

    Args:
        path: The file to write.
        checks: Further results to show: those of `goodness_of_fit`, `bootstrap`, `cross_validate`,
            `quantile_residuals` and `predict_raster`, and any data frame.
        title: The page's heading.
    """
    with sign_of_life("write_report"), collector_paused():
        from occjax.report.document import write  # matplotlib is slow to import

        write(self, path, checks, title)
