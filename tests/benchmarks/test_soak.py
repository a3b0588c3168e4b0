import subprocess
import sys
from pathlib import Path


def test_a_week_of_bad_deliveries_and_kills_loses_nothing():
    script = Path(__file__).parents[2] / "benchmarks" / "soak.py"
    command = [sys.executable, script, "--mornings", "7", "--kills", "5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert "Published all 7 mornings. 3 runs failed" in done.stdout
    assert "\n5 kills" in done.stdout
    assert "The end state equals the twin's." in done.stdout
