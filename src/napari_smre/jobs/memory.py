"""How much memory a job may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from napari_smre.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes that this process can still take, within any limit of a container or SLURM job."""
    used = psutil.Process().memory_info().rss
    return max(0, min([psutil.virtual_memory().available, *(each - used for each in _limits())]))


def check_memory(needed: int, remedy: str, available: int | None = None) -> None:
    """Raise `InputError` unless `needed` bytes are available, by default on this computer."""
    available = available_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"This needs about {_gigabytes(needed)} of memory, and {_gigabytes(available)} are "
            f"available. {remedy}"
        )


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.0f} GB" if size > 1e11 else f"{size / 1e9:.3g} GB"


def _limits() -> Iterator[int]:
    """The limits of this process's Linux control group and of those above it."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controller, group = line.split(":", 2)
        if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    yield int((_GROUPS / controller / folder / name).read_text())
