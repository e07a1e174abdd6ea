"""Start the probes and the command as fresh processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROBE = [sys.executable, "-m", "benchmarks.probes"]


def run(command, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        list(map(str, command)), cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def probe(*arguments, **variables):
    return json.loads(run([*PROBE, *arguments], **variables).stdout)
