"""What earlier releases promised."""

import subprocess
import sys
from pathlib import Path


def test_a_program_and_a_pickle_of_the_first_release_still_work():
    program = Path(__file__).parent / "released" / "api.py"
    run = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
