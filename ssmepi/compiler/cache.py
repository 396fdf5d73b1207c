"""The per-user cache of compiled code. A cache that is corrupt, full or read-only only costs time."""

import contextlib
import hashlib
import os
import tempfile
import warnings
from functools import cache
from pathlib import Path

import platformdirs

from ssmepi.errors import SsmepiWarning

_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    return Path(os.environ.get("SSMEPI_CACHE") or platformdirs.user_cache_dir("ssmepi")) / "compiled"


def read(name: str) -> bytes | None:
    """What was stored under `name`, if it is there and whole."""
    try:
        stored = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == hashlib.sha256(content).digest() else None


def write(name: str, content: bytes) -> None:
    """Store atomically, so that processes that race each see a whole file or none."""
    folder, partial = cache_folder(), None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(dir=folder, suffix=".partial")
        with os.fdopen(descriptor, "wb") as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(partial, folder / name)
    except OSError:
        _warn_unwritable(folder)
    finally:
        if partial is not None:
            with contextlib.suppress(OSError):
                os.unlink(partial)


@cache
def _warn_unwritable(folder: Path) -> None:
    warnings.warn(
        f"Compiled code cannot be stored in {folder}, so every process will compile again. Free some space, or set "
        "SSMEPI_CACHE to a folder that you can write to.",
        SsmepiWarning,
        stacklevel=2,
    )
