import subprocess
import sys
from pathlib import Path


def test_three_killed_runs_lose_nothing():
    script = Path(__file__).parents[2] / "benchmarks" / "kill.py"
    done = subprocess.run([sys.executable, script, "--kills", "3"], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("crashed, recovered") == 3
