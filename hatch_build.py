"""Stop an install at once, and say why, where a library that we need has no wheel."""

import os
import platform
import sys
import sysconfig
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


def obstacle(system: str, python: tuple[int, ...]) -> str | None:
    """Say what is missing on a `system` such as win-arm64, and what to do."""
    if system == "win-arm64":
        return (
            "pyarrow and piqp have no wheels for Python's ARM64 build on Windows. Install the x64 "
            "build of Python, which Windows on ARM also runs, and use that."
        )
    if system == "darwin-x86_64" and python >= (3, 14):
        return (
            "numba has no wheels for Python 3.14 or later on Intel Macs. Use Python 3.11 to 3.13, "
            "or on Apple silicon an arm64 build of Python."
        )
    return None


class PlatformCheck(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        # A Mac's Python may be built for both processors, and Windows may emulate one.
        is_mac = sys.platform == "darwin"
        system = f"darwin-{platform.machine()}" if is_mac else sysconfig.get_platform()
        problem = obstacle(system, sys.version_info[:2])
        if problem and not os.environ.get("SIMSTADIUM_ANY_PLATFORM"):
            raise SystemExit(
                f"simstadium cannot be installed here: {problem} To go on with libraries that "
                "you build yourself, set SIMSTADIUM_ANY_PLATFORM=1."
            )
