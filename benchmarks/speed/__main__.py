"""`python -m benchmarks.speed [PART ...]`: rxtrack's speed beside its peers', as Markdown."""

import argparse
import gc
import os
from functools import partial
from pathlib import Path

# A peer's matrices are small. Idle BLAS threads would spin, and be counted against it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.speed import cold, command, decoders, growth, steps
from service.cli import OBJECTS_PER_COLLECTION

PARTS = {
    "steps": steps.run,
    "track": command.run_track,
    "decoders": decoders.run,
    "sessions": growth.run_sessions,
    "cells": growth.run_cells,
    "threads": growth.run_threads,
    "start": command.run_start,
    "cold": cold.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="for `cold` to compare with")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"{unknown[0]!r} is none of {', '.join(PARTS)}")
    gc.set_threshold(OBJECTS_PER_COLLECTION)  # as in the commands, and for the peers too
    parts = PARTS | {"cold": partial(cold.run, arguments.against)}
    for name in arguments.parts or parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
