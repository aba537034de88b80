"""Run every benchmark in turn: `python -m benchmarks`. It takes over an hour."""

import subprocess
import sys

from .common import CHECKOUT

SCRIPTS = (
    "speed",
    "command",
    "solvers",
    "long_files",
    "cluster",
    "quality",
    "players",
    "pianos",
    "concerts",
    "debleeding",
    "multichannel",
    "studio",
    "adapting",
    "songs",
    "rumble",
    "scores",
    "musicxml",
    "trust",
    "expectations",
    "virtanen",
    "papers",
    "filterbank_search",
    "soundtracks",
)

for script in SCRIPTS:
    print(f"# {script}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{script}"], cwd=CHECKOUT, check=True)
