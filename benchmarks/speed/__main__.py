"""`python -m benchmarks.speed [PART ...]`: rxtrack's speed beside its peers', as Markdown."""

import argparse
import gc
import os

# A peer's matrices are small. Idle BLAS threads would spin, and be counted against it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.speed import command, decoders, growth, steps
from service.cli import OBJECTS_PER_COLLECTION

PARTS = {
    "steps": steps.run,
    "track": command.run_track,
    "decoders": decoders.run,
    "sessions": growth.run_sessions,
    "cells": growth.run_cells,
    "threads": growth.run_threads,
    "start": command.run_start,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"{unknown[0]!r} is none of {', '.join(PARTS)}")
    gc.set_threshold(OBJECTS_PER_COLLECTION)  # as in the commands, and for the peers too
    for name in arguments.parts or PARTS:
        print(PARTS[name](), flush=True)


if __name__ == "__main__":
    main()
