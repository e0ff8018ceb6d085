"""Keep compiled programs between processes.

An entry is named by a hash of the program's whole text, constants included, and of all else that
compiling depends on, so it cannot be stale. Any trouble with the folder costs only the time to compile.
"""

import functools
import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

import jax
import numpy as np
from jax.experimental import serialize_executable

from occjax.engine.tracing import digest_of_constants
from occjax.garbage import collector_paused

MAX_BYTES = 2**28
_FORMAT = 1
_SUFFIX = ".program"
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # These two halve the time to compile, and arrays that fit in a core's cache run no slower.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # The parts are compiled on all cores, but each has a cost of its own.
    "xla_cpu_parallel_codegen_split_count": min(2 * (os.cpu_count() or 1), 16),
    # A batch already has a chunk on each core. The second pass would write out the terms of every long sum,
    # and the third would undo `optimization_barrier` before it has any effect.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter,cse_barrier_expander",
}
Level: TypeAlias = Literal["none", "some", "full"]  # of optimisation
_LEVELS: dict[Level, dict[str, Any]] = {
    # It compiles in a quarter of the time, and runs ten times as long. Splitting it costs more than it saves.
    "none": {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
    # Random draws and fourth derivatives compile in a fifth of the time like this, and run about as fast.
    "some": {"xla_backend_optimization_level": 1},
    "full": {},
}


@collector_paused()
def compiled(
    trace: Callable[[], jax.stages.Traced],
    devices: tuple[Any, ...],
    name: str | None = None,
    level: Level = "full",
) -> Any:
    """The compiled program, from the cache if it is there.

    Tracing is slow too, so a `name` that identifies the program is a shortcut to its entry.
    """
    options = _OPTIONS | _LEVELS[level]
    if (folder := _folder()) is None:
        return _compile(trace().lower(), options)

    def path_for(text: str) -> Path:
        # JAX's settings steer the compiler as well as tracing. Which of them do changes between releases.
        context = _machine(), options, [each.device_kind for each in devices], jax.config.values
        key = hashlib.sha256(f"{context} {text}".encode())
        return folder / f"{key.hexdigest()}{_SUFFIX}"

    def load(entry: str, takes: Any, gives: Any) -> Any:
        return serialize_executable.deserialize_and_load(
            _read(folder / entry), takes, gives, execution_devices=devices
        )

    shortcut = path_for(name) if name else None
    if shortcut:
        with suppress(Exception):  # a missing, damaged or foreign entry fails in many ways
            return load(*pickle.loads(_read(shortcut)))
    lowered = (traced := trace()).lower()
    if "callback" in (text := lowered.as_text()):  # a call back into Python is an address in this process
        return _compile(lowered, options)
    # Newer releases of JAX leave large constants out of the text.
    # All leave out the arguments that are not used, yet a program insists on their shapes.
    text += digest_of_constants(traced.jaxpr) + str(traced.jaxpr.in_avals)
    address = path_for(text).name, lowered.in_tree, lowered.out_tree
    if shortcut and "custom_call" not in text:  # lowering such a call also loads its library, as LAPACK's
        with suppress(Exception):
            _write(shortcut, pickle.dumps(address))
    with suppress(Exception):
        return load(*address)
    program = _compile(lowered, options)
    with suppress(Exception):
        _write(folder / address[0], serialize_executable.serialize(program)[0])
        _prune(folder)
    return program


def _compile(lowered: jax.stages.Lowered, options: dict[str, Any]) -> Any:
    options = dict(options)
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:  # XLA's options change between its releases
            if not options:
                raise
            for name in [name for name in options if name in str(error)] or list(options):
                del options[name]


def _folder() -> Path | None:
    """None if the cache is off, left to JAX's own, or in a folder that others could write to."""
    chosen, settings = os.environ.get("OCCJAX_CACHE"), jax.config.values
    if (
        chosen == "off"
        or settings["jax_compilation_cache_dir"]
        or not settings["jax_enable_compilation_cache"]
    ):
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(chosen).expanduser() if chosen else Path(home or Path.home() / ".cache", "occjax")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


@functools.cache
def _machine() -> str:
    """A home folder can be shared by machines whose processors know different instructions."""
    processor = platform.node()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    versions = jax.__version__, jax.lib.__version__, np.__version__, platform.python_version()
    backend = jax.local_devices()[0].client.platform_version
    return f"{_FORMAT} {versions} {backend} {processor} {os.environ.get('XLA_FLAGS')}"


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    checksum, body = content[:32], content[32:]
    if checksum != _checksum(path, body):
        raise pickle.UnpicklingError(path)
    with suppress(OSError):
        path.touch()  # the entries used least recently go first
    return body


def _write(path: Path, body: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
        file.write(_checksum(path, body) + body)
    os.replace(file.name, path)


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def _prune(folder: Path) -> None:
    entries = [(entry.stat(), entry) for entry in folder.glob(f"*{_SUFFIX}")]
    kept = 0
    for status, entry in sorted(entries, key=lambda each: -each[0].st_mtime):
        kept += status.st_size
        if kept > MAX_BYTES:
            entry.unlink(missing_ok=True)
