"""Fuzz the scanner against the pydantic definition, with bounds checks on."""

import argparse
import os
import tempfile


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("--payloads", type=int, default=4_000_000, help="how many to try, at the least")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.payloads < 1:
        parser.error("--payloads must be at least 1")
    # Numba reads these on import, and its cache does not tell checked code from unchecked.
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=cache)
        from benchmarks.fuzz.run import run

        print(run(arguments.payloads, arguments.seed))


if __name__ == "__main__":
    main()
