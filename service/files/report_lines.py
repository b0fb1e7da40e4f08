"""Reports as JSON Lines: ours, or those of osmo-bsc's `meas_json`."""

import re
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from service.files.lines import LineBatch, read_line_batches
from service.files.report_order import Entry, times_in_order
from service.messages import decode_reports
from service.messages.rejection import Refused, RefusedTime
from service.messages.report import HEADING
from service.messages.scan import scan
from service.messages.times import TimeError, epoch_seconds
from service.osmo import MeasJson, is_meas_json

if TYPE_CHECKING:
    from tracking_core import Network

_LOCAL_TIME = re.compile(rb'(?<="time")\s*:\s*"(\d{4}[-./]\d\d[-./]\d\d[Tt _][\d:.,]+)"')
_NEEDS_CELLS = Refused(b"a meas_json line needs the cell table; send it with rxtrack bridge osmo")


def json_batches(path: Path, zone: tzinfo | None, network: "Network | None") -> Iterator[LineBatch]:
    """The file's lines, with those of `meas_json` converted and local times placed in `zone`."""
    converter = None
    for batch in read_line_batches(path):
        lines = batch.lines
        # Our own lines all name a serving cell, and one search for that is the quickest way to pass them.
        for index in [index for index, line in enumerate(lines) if line.find(b'"serving"') < 0]:
            if is_meas_json(lines[index]):
                converter = converter or (None if network is None else MeasJson(network))
                lines[index] = _converted(lines[index], converter)
        yield batch if zone is None else LineBatch([_zoned(line, zone) for line in lines], batch.numbers)


def json_entries(batches: Iterable[LineBatch]) -> Iterator[Entry]:
    """Each line with its mobile and its time, at a fraction of the cost of decoding it."""
    validate = HEADING.validator.validate_json
    for batch in batches:
        for line, number in zip(batch.lines, batch.numbers, strict=True):
            try:
                report = validate(line)
            except ValueError:
                if not (reports := decode_reports([line]).reports):
                    yield Entry(number, line)
                    continue
                report = reports[0]
            yield Entry(number, line, report["time"], report["mobile_id"])


def json_in_order(batches: Iterable[LineBatch]) -> bool:
    """Whether no mobile's time ever goes back."""
    return times_in_order(map(_mobiles_and_times, batches))


def _mobiles_and_times(batch: LineBatch) -> Iterable[tuple[str, float]]:
    scanned = scan(batch.lines)
    found = zip(scanned.headings.mobile_ids, scanned.headings.time_s.tolist(), strict=True)
    if not (others := scanned.others(len(batch.lines))):
        return found
    by_index = dict(zip(scanned.indices.tolist(), found, strict=True))
    for entry in json_entries([LineBatch([batch.lines[index] for index in others], others)]):
        if entry.time_s is not None:
            by_index[entry.number] = entry.mobile_id, entry.time_s
    return [by_index[index] for index in sorted(by_index)]


def _converted(line: bytes, converter: MeasJson | None) -> bytes:
    try:
        return _NEEDS_CELLS if converter is None else converter.convert(line)
    except ValueError as error:
        return Refused(str(error).encode())


def _zoned(line: bytes, zone: tzinfo) -> bytes:
    if isinstance(line, Refused):
        return line
    try:
        return _LOCAL_TIME.sub(lambda match: b":%r" % epoch_seconds(match[1].decode(), zone), line)
    except TimeError as error:
        return RefusedTime(str(error).encode())
