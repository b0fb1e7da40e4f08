"""From payloads to a packed batch: the scanner, msgspec in its place, and the pydantic definition alone."""

import itertools
import time
from collections.abc import Callable
from unittest import mock

import numpy as np

from benchmarks.kafka_load import Town
from benchmarks.speed.city import city
from benchmarks.speed.msgspec_decoder import decode_with_msgspec
from benchmarks.tables import table
from service.messages import batches
from service.messages.quick_decode import decode_quickly
from tracking_core import Tracker
from tracking_core.tracker.engine import Engine
from tracking_core.tracker.tracker import engine_of

_BATCH_SIZES, _MOBILES, _TICKS, _ROUNDS = (700, 3000), 10_500, 4, 9
_START_S = 1_800_000_000.123
_HEADER = ["reports in a batch", "scanner, µs", "msgspec, µs", "pydantic, µs", "msgspec less scanner, µs"]


def _leave_all(*_: object) -> object:
    return decode_quickly([])


def _cost_us(engine: Engine, decoder: Callable, work: list[list[bytes]]) -> float:
    times_s = [_START_S] * len(work[0])
    with mock.patch.object(batches, "decode_quickly", decoder):
        started_s = time.process_time()
        for payloads in work:
            batches.decode_batch(engine, payloads, times_s)
        return 1e6 * (time.process_time() - started_s) / sum(map(len, work))


def assert_same_batch(engine: Engine, payloads: list[bytes]) -> None:
    """Both quick decoders read every payload themselves, and give what the definition gives."""
    results = []
    for decoder in (_leave_all, decode_quickly, decode_with_msgspec):
        assert decoder is _leave_all or len(decoder(payloads).indices) == len(payloads)
        with mock.patch.object(batches, "decode_quickly", decoder):
            (indices, headers, batch), rejections, dropped = batches.decode_batch(engine, payloads)
        results.append([indices, *headers, *batch[:2], *batch.readings, batch.dropped, rejections, dropped])
    for result in results[1:]:
        np.testing.assert_equal(result, results[0])


def run() -> str:
    engine, rows = engine_of(Tracker(city().network)), []
    bursts = Town().bursts(_MOBILES, _TICKS, _START_S)
    payloads = [payload for _, shares in bursts for _, payload in itertools.chain(*shares)]
    for size in _BATCH_SIZES:
        work = [payloads[first : first + size] for first in range(0, len(payloads), size)]
        for each in work:
            assert_same_batch(engine, each)
        decoders = decode_quickly, decode_with_msgspec, _leave_all
        costs_us = [[_cost_us(engine, decoder, work) for decoder in decoders] for _ in range(_ROUNDS)]
        scanner_us, msgspec_us, pydantic_us = np.median(costs_us, axis=0).tolist()
        rows.append([f"{size:,}", scanner_us, msgspec_us, pydantic_us, msgspec_us - scanner_us])
    mean_bytes = sum(map(len, payloads)) / len(payloads)
    return table(f"Decoding and packing a report of {mean_bytes:.0f} bytes", _HEADER, rows)
