"""Run `pip install` as it would resolve on another system, with wheels only.

Usage: pip_for.py SYSTEM PYTHON_VERSION ARGUMENT...
       pip_for.py --check      a dry run of this project for each system

pip's own --platform chooses the wheels, but reads the requirements' markers for this machine.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
WINDOWS = {"os_name": "nt", "sys_platform": "win32", "platform_system": "Windows"}
MAC = {"os_name": "posix", "sys_platform": "darwin", "platform_system": "Darwin"}
# The tag of each system's wheels, and its markers.
SYSTEMS = {
    "windows": ("win_amd64", WINDOWS | {"platform_machine": "AMD64"}),
    "windows-arm": ("win_arm64", WINDOWS | {"platform_machine": "ARM64"}),
    "mac-arm": ("macosx_14_0_arm64", MAC | {"platform_machine": "arm64"}),
    "mac-intel": ("macosx_14_0_x86_64", MAC | {"platform_machine": "x86_64"}),
}
VERSIONS = ("3.12", "3.13")


def install(system: str, version: str, *arguments: str) -> int:
    from pip._internal.cli.main import main
    from pip._vendor.packaging import markers

    tag, differences = SYSTEMS[system]
    environment = markers.default_environment() | differences
    environment |= {"python_version": version, "python_full_version": f"{version}.0"}
    markers.default_environment = environment.copy
    target = ["--platform", tag, "--python-version", version, "--only-binary=:all:"]
    return main(["install", "--quiet", *target, *arguments])


def check() -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as work:
        build = ["-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", work, ROOT]
        subprocess.run([sys.executable, *build], check=True)
        (wheel,) = Path(work).glob("*.whl")
        dry_run = ["--dry-run", "--ignore-installed", "--target", f"{work}/unused", wheel]
        for system in SYSTEMS:
            for version in VERSIONS:
                command = [sys.executable, __file__, system, version, *dry_run]
                done = subprocess.run(command, capture_output=True, text=True)
                outcome = f"FAILS\n{done.stderr[-2000:]}" if done.returncode else "resolves"
                print(f"{system}, Python {version}: {outcome}", flush=True)
                failures += done.returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(check() if sys.argv[1:] == ["--check"] else install(*sys.argv[1:]))
