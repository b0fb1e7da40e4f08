"""The scanner's work done with msgspec. `python -m benchmarks.speed.msgspec_decoder` is `rxtrack` with it.

Like the scanner, it fills columns from plainly valid reports, and leaves the others to the definition.
It is not as strict: it takes a key that stands twice, and does not check the text of unknown fields.
"""

import itertools
import math
import re
import struct
import sys
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated

import msgspec
import numpy as np
from pydantic import TypeAdapter, ValidationError

from service.cli import main
from service.messages import batches
from service.messages.headers import ReportHeaders
from service.messages.quick_decode import QuicklyDecoded
from service.messages.report import MAX_CODE, MAX_NEIGHBOURS, MAX_REPORT_BYTES, PlainId
from service.messages.times import CRUSHED, MAX_TIME_MS, MAX_TIME_S, MIN_TIME_MS
from tracking_core.intake.directory import CODE_COLUMNS, CODES, NO_CODE, RawReadings
from tracking_core.intake.packing import ABSENT, NUMBERS
from tracking_core.kernels.texts import SLACK

_Code = Annotated[int, msgspec.Meta(ge=0, le=MAX_CODE)]
_Id = Annotated[str, msgspec.Meta(min_length=1)]


class _Levels(msgspec.Struct, gc=False, kw_only=True):
    rxlev: float = ABSENT
    dbm: float = ABSENT
    asu: float = ABSENT
    rsrp_index: float = ABSENT


class _Serving(_Levels, gc=False, kw_only=True):
    cell: str
    ta: float = ABSENT
    power_reduction_db: float = ABSENT
    aoa_deg: float = ABSENT


class _Neighbour(_Levels, gc=False, kw_only=True):
    cell: _Id = ""
    arfcn: _Code = NO_CODE
    bsic: _Code = NO_CODE
    pci: _Code = NO_CODE
    radio: None = None


class _Gnss(msgspec.Struct, gc=False):
    lat: float = 0.0
    lon: float = 0.0
    x_m: float = 0.0
    y_m: float = 0.0


class _Report(msgspec.Struct, gc=False):
    mobile_id: str
    serving: _Serving
    time: float = math.nan
    neighbours: Annotated[tuple[_Neighbour, ...], msgspec.Meta(max_length=MAX_NEIGHBOURS)] = ()
    neighbors: None = None
    gnss: _Gnss | None = None


_decode = msgspec.json.Decoder(_Report).decode
_check_ids = TypeAdapter(list[PlainId]).validator.validate_python
_CRUSHED = re.compile(CRUSHED.encode())
_MOST_PLAIN_IDS = 10**6
_plain_ids: set[str] = set()  # looking one up is quicker than checking it again


# An attribute that is written out is read twice as fast as by `attrgetter`.
_READ = {
    "mobile_id": lambda parts: [part.mobile_id for part in parts],
    "time": lambda parts: [part.time for part in parts],
    "cell": lambda parts: [part.cell for part in parts],
    "dbm": lambda parts: [part.dbm for part in parts],
    "rxlev": lambda parts: [part.rxlev for part in parts],
    "asu": lambda parts: [part.asu for part in parts],
    "rsrp_index": lambda parts: [part.rsrp_index for part in parts],
    "ta": lambda parts: [part.ta for part in parts],
    "power_reduction_db": lambda parts: [part.power_reduction_db for part in parts],
    "aoa_deg": lambda parts: [part.aoa_deg for part in parts],
    "arfcn": lambda parts: [part.arfcn for part in parts],
    "bsic": lambda parts: [part.bsic for part in parts],
    "pci": lambda parts: [part.pci for part in parts],
}


def _fill(column: np.ndarray, values: list, absent: float) -> None:
    """The column already says `absent`. `struct` converts a list faster than NumPy does."""
    if values and (values[0] is not absent or values.count(absent) < len(values)):
        packed = struct.Struct(f"{len(values)}{column.dtype.char}").pack(*values)
        column[:] = np.frombuffer(packed, column.dtype)


def _require_plain(ids: list[str]) -> None:
    if not _plain_ids.issuperset(ids):
        if len(_plain_ids) > _MOST_PLAIN_IDS:
            _plain_ids.clear()
        if "\0" in "".join(ids):
            raise ValueError("an id holds the byte that parts the ids")
        _plain_ids.update(_check_ids(ids))


def _decode_all(payloads: Sequence[bytes], record_times: np.ndarray) -> QuicklyDecoded:
    """Raises ValueError unless every payload is plainly valid."""
    if max(map(len, payloads), default=0) > MAX_REPORT_BYTES:
        raise ValueError("too large")
    reports, size = list(map(_decode, payloads)), len(payloads)
    servings, lists = [each.serving for each in reports], list(map(attrgetter("neighbours"), reports))
    neighbours = list(itertools.chain.from_iterable(lists))
    starts = np.fromiter(itertools.chain([size], map(len, lists)), np.int64, size + 1).cumsum()

    time_s = np.full(size, math.nan)
    _fill(time_s, _READ["time"](reports), math.nan)
    if any(_CRUSHED.search(payloads[row]) for row in np.flatnonzero(time_s % 100 == 0).tolist()):
        raise ValueError("a rounded time")
    time_s[(time_s >= MIN_TIME_MS) & (time_s <= MAX_TIME_MS)] /= 1000
    time_s = np.where(np.isnan(time_s), record_times, time_s)
    if not ((time_s >= 0) & (time_s <= MAX_TIME_S)).all():
        raise ValueError("no usable time")

    mobiles, cells, others = _READ["mobile_id"](reports), _READ["cell"](servings), _READ["cell"](neighbours)
    named = list(filter(None, others))
    for ids in (mobiles, cells, named):
        _require_plain(ids)
    listed = cells + others if named else cells
    text = np.frombuffer("\0".join([*listed, "\0" * SLACK]).encode(), np.uint8)
    names = np.zeros((starts[-1], 2), np.int64)
    names[: len(listed), 1] = ends = np.flatnonzero(text == 0)[: len(listed)]
    names[1 : len(listed), 0] = ends[:-1] + 1

    numbers = np.full((starts[-1], len(NUMBERS)), ABSENT)
    codes = np.full((starts[-1], CODE_COLUMNS), NO_CODE, np.int32)
    for column, name in enumerate(NUMBERS):
        _fill(numbers[:size, column], _READ[name](servings), ABSENT)
        if name in _Levels.__struct_fields__:
            _fill(numbers[size:, column], _READ[name](neighbours), ABSENT)
    for column, name in enumerate(CODES):
        _fill(codes[size:, column], _READ[name](neighbours), NO_CODE)
    readings = RawReadings(starts, text, names, codes, numbers)
    return QuicklyDecoded(np.arange(size), ReportHeaders(mobiles, time_s, cells), readings)


def decode_with_msgspec(
    payloads: Sequence[bytes | None], record_times: Sequence[float] | None = None
) -> QuicklyDecoded:
    """Stands in for `decode_quickly`. One odd payload leaves its whole batch to the definition."""
    times_s = np.full(len(payloads), np.nan if record_times is None else record_times, np.float64)
    try:
        return _decode_all(payloads, times_s)
    except (TypeError, ValueError, RecursionError, ValidationError, msgspec.DecodeError):
        return _decode_all([], times_s[:0])


if __name__ == "__main__":
    batches.decode_quickly = decode_with_msgspec
    sys.exit(main())
