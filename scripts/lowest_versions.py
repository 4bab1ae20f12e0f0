"""Run the quick tests on the lowest versions that pyproject.toml allows.

    python scripts/lowest_versions.py FOLDER [PYTEST ARGUMENT ...]

FOLDER becomes an environment of the Python that runs this script. Every lower bound is installed exactly,
and from a wheel, so a bound that conflicts with another or has no wheel stops the script.
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest() -> list[str]:
    """Return what the product needs, pinned to its lower bounds."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needed = [*project["dependencies"], *extras["formats"], *extras["jobqueue"]]
    return [requirement.replace(">=", "==") for requirement in needed]


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    folder = Path(sys.argv[1]).absolute()
    venv.create(folder, with_pip=True)
    python = str(folder / "bin/python")
    install = ["pip", "install", "--quiet", "--only-binary", ":all:", *lowest(), "--editable", ".[test]"]
    tests = ["pytest", "-m", "not slow", *sys.argv[2:]]
    env = os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    for command in (install, tests):
        if status := subprocess.call([python, "-m", *command], cwd=ROOT, env=env):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
