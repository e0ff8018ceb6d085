"""Keep compiled programs between runs of the command line."""

import os
from pathlib import Path


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up or there is nowhere to write."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            home = (
                os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
            )
            folder = Path(home, "occjax")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
