import os
import subprocess
import sys

import pytest

from epitide.cli import main


@pytest.fixture(scope="session")
def epitide():
    """Run the command in a process of its own, as a user would."""

    def run(*arguments, expect=0, env=None):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        done = subprocess.run(
            [sys.executable, "-m", "epitide", *map(str, arguments)],
            capture_output=True,
            text=True,
            env={**inherited, **(env or {})},
            timeout=600,
        )
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def call(monkeypatch, capfd):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["epitide", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    return run
