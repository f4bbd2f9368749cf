"""The papers' tables and claims, beside what the estimators give. Prints Markdown.

Usage: python -m benchmarks.papers [SECTION ...] [--replicates N]
The real series are read from the folder `clean` in $PREDPREY_DATA.
"""

import argparse
import time

from benchmarks import papers_closed_curve, papers_isocline, papers_umpu
from predprey.errors import InputError

SECTIONS = {
    "tables": papers_closed_curve.tables,
    "hold-outs": papers_closed_curve.hold_outs,
    "closed-curve": papers_closed_curve.departures,
    "size": papers_umpu.size,
    "power": papers_umpu.power,
    "thesis": papers_isocline.simulation,
    "isocline": papers_isocline.departures,
}
SIMULATIONS = ("size", "thesis")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--replicates", type=int, help=f"for {' and '.join(SIMULATIONS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    for name in arguments.sections or SECTIONS:
        print(f"## {name}\n")
        start = time.process_time()
        try:
            if name in SIMULATIONS and arguments.replicates:
                SECTIONS[name](arguments.replicates)
            else:
                SECTIONS[name]()
        except InputError as error:
            print(f"Stopped: {error}")
        print(f"({time.process_time() - start:.0f} s of CPU time)\n", flush=True)


if __name__ == "__main__":
    main()
