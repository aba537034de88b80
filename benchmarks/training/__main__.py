"""Rebuild the pretrained weights: `python -m benchmarks.training [NETWORK ...]`.

Each network is trained from nothing, and then so is each that reads its outputs. A run that is
stopped goes on with the round that it was in. The manual lists what must be installed.
"""

import argparse
from pathlib import Path

from joblib import cpu_count

from sklearn_tensorsep import Checkpoint

from . import chain
from .plans import PLANS, Round, with_dependants
from .store import WORK, installed


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("networks", nargs="*", metavar="NETWORK", help=f"of {', '.join(PLANS)} (default: all)")
    add("--only", action="store_true", help="leave out the networks that read these")
    add("-o", "--output", type=Path, help="write here, and not over the weights in the checkout")
    add("--tiny", action="store_true", help="take a few steps on made-up sounds, as a test")
    help = "go on from the checkout's weights for one round, and draw the result back to them"
    add("--further", nargs=3, type=float, metavar=("STEPS", "RATE", "BACK"), help=help)
    help = "go on from the weights that know no composition, and then take the later rounds again"
    add("--onward", nargs=2, type=float, metavar=("STEPS", "RATE"), help=help)
    add("--seed", type=int, default=0)
    add("-j", "--jobs", type=int, default=cpu_count(), help="how many rounds run at once")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.networks) - set(PLANS):
        parser.error(f"there is no network {min(unknown)!r}")
    if arguments.tiny and not arguments.output:
        parser.error("--tiny makes useless weights, so it needs --output")

    named = [name for name in PLANS if name in (arguments.networks or PLANS)]
    networks = named if arguments.only else with_dependants(named)
    further = arguments.further and Round(int(arguments.further[0]), arguments.further[1])
    further = further and further._replace(drawn_back=arguments.further[2])
    onward = arguments.onward and Round(int(arguments.onward[0]), arguments.onward[1])
    finals = chain.final_jobs(networks, arguments.seed, arguments.tiny, further, onward)
    rounds = WORK / "rounds"
    chain.run([job for jobs in finals.values() for job in jobs.values()], rounds, arguments.jobs)
    for name, jobs in finals.items():
        for fold, job in jobs.items():
            place = installed(name, fold)
            place = arguments.output / fold / place.name if arguments.output else place
            Checkpoint.load(job.path(rounds)).save(place, force=True)
            print(f"wrote {place}")


if __name__ == "__main__":
    main()
