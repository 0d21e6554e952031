"""The release of halbax, which also marks the files that it writes, and the state of its source."""

import os

__version__ = "0.2.0"


def source_files(folder: str = __file__.removesuffix("_version.py")) -> list[tuple[str, int, int]]:
    """The path, size and time of last change (ns) of each module of the package."""
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                found.append((entry.path, entry.stat().st_size, entry.stat().st_mtime_ns))
            elif entry.is_dir() and entry.name != "__pycache__":
                found += source_files(entry.path)
    return sorted(found)


try:
    SOURCE_AT_IMPORT = source_files()
except OSError:  # an archive, or a frozen application
    SOURCE_AT_IMPORT = []
