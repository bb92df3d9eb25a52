"""Open the course or run its tests, with nothing installed but Python.

    python run.py              open the course in JupyterLab
    python run.py test [...]   run the tests; further words go to pytest
    python run.py lint         run ruff and mypy
    python run.py ...          any other action of the epiwidgets command; try --help

Whatever these need is installed into .venv beside this file, and nowhere else.
"""

from __future__ import annotations

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

OLDEST_PYTHON = (3, 11)
ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
EXTRAS = {"test": "[test]", "lint": "[test,lint]", "app": "[app]"}
MOST_WORKERS = 4  # each has a browser and a kernel of its own


def install(extras: str) -> None:
    """Do nothing, and so need no network, if this very installation has been done before."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT) + extras.encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists() and Path(PYTHON).exists():
        return
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    if not has_pip():
        create_environment()
    pip = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; see above. It needs a network. Run this again to retry.")
    stamp.touch()


def has_pip() -> bool:
    asking = [PYTHON, "-m", "pip", "--version"]
    return Path(PYTHON).exists() and not subprocess.run(asking, capture_output=True).returncode


def create_environment() -> None:
    try:
        venv.create(ENVIRONMENT, clear=True, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(
            f"Could not create {ENVIRONMENT}: {error}\n"
            "The folder must be writable. On Debian and Ubuntu, install python3-venv."
        )


def run(*module_and_arguments: str) -> None:
    if status := subprocess.call([PYTHON, "-m", *module_and_arguments], cwd=ROOT):
        sys.exit(status)


def hand_over(command: list[str]) -> None:
    """Leave Ctrl-C to the server, which asks before it stops."""
    if os.name != "nt":
        os.execv(command[0], command)
    with subprocess.Popen(command) as server:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(server.returncode)


def main(words: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"epiwidgets needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    action = words[0] if words else "open"
    if action in ("-h", "--help"):
        print(__doc__, flush=True)
        if not Path(PYTHON).exists():
            return
    install(EXTRAS.get(action, ""))
    if action == "test":
        run("epiwidgets", "warm")
        # A notebook's cells must stay with one worker. Unsorted, the slow tests start first.
        workers = ["-n", "auto", f"--maxprocesses={MOST_WORKERS}", "--dist=loadfile"]
        run("pytest", *workers, "--no-loadscope-reorder", *words[1:])
    elif action == "lint":
        run("ruff", "check")
        run("ruff", "format", "--check")
        run("mypy")
    else:
        hand_over([PYTHON, "-P", "-m", "epiwidgets", *words])


if __name__ == "__main__":
    main(sys.argv[1:])
