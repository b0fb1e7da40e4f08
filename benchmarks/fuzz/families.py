"""The families of payloads that the fuzzer tries. Each function makes some hundreds, in their order."""

import json

from benchmarks.fuzz.payloads import (
    any_id,
    date,
    edge_date,
    heard,
    mutated,
    number,
    report,
    scrambled,
    written,
)
from service.messages.report import MAX_NEIGHBOURS, MAX_REPORT_BYTES
from tracking_core.intake.directory import CODES
from tracking_core.intake.packing import NUMBERS


def _plain(rng):
    """A short one, so that more of the mutations fall outside its neighbours."""
    while len(payload := written(rng, "report", 0).encode()) > 600:
        pass
    return payload


def grammar(rng):
    return [written(rng, "report", rng.choice([0, 0.003, 0.03])).encode() for _ in range(100)] + [None, b""]


def mutations(rng):
    sources, payloads = [_plain(rng) for _ in range(10)], []
    for payload in rng.choices(sources, k=600):
        for _ in range(rng.choice([1, 1, 1, 2, 4])):
            if payload and rng.random() < 0.7:
                payload = scrambled(rng, payload, rng.choice(sources))
            else:
                payload = mutated(rng, payload)
        payloads.append(payload)
    return payloads


def truncations(rng):
    """A report cut at every place. What follows would complete it, if a reader ran over the parting byte."""
    whole, payloads = rng.choice([_plain(rng), *numbers(rng, 1), *times(rng, 1)]), []
    for at in range(len(whole) + 1):
        payloads += [whole[:at], rng.choice([whole[at:], whole[at:], whole[at + 1 :], whole])]
    return payloads


def numbers(rng, count=600):
    shapes = [
        ('"serving":{"cell":"a","%s":%s}', NUMBERS),
        ('"serving":{"cell":"a"},"neighbours":[{"%s":%s}]', [*NUMBERS, *CODES]),
        ('"serving":{"cell":"a"},"gnss":{"%s":%s}', ["lat", "x_m", "other"]),
    ]
    members = (
        shape % (rng.choice(keys), number(rng)) for shape, keys in rng.choices(shapes, [3, 2, 1], k=count)
    )
    return [f'{{"mobile_id":"m","time":1,{each}}}'.encode() for each in members]


def times(rng, count=600):
    forms = rng.choices([number, date, edge_date], k=count)
    texts = [form(rng) if form is number else f'"{form(rng)}"' for form in forms]
    return [f'{{"mobile_id":"m","serving":{{"cell":"a"}},"time":{text}}}'.encode() for text in texts]


def ids(rng):
    shapes = [
        '{"time":1,"serving":{"cell":"a"},"mobile_id":@}',
        '{"time":1,"mobile_id":"m","serving":{"cell":@}}',
        '{"time":1,"mobile_id":@,"serving":{"cell":@}}',
        '{"time":1,"mobile_id":"m","serving":{"cell":"a"},"neighbours":[{"dbm":-80,"cell":@}]}',
        '{"time":1,"mobile_id":"m","serving":{"cell":"a"},@:1}',
    ]
    return [shape.replace("@", json.dumps(any_id(rng))).encode() for shape in rng.choices(shapes, k=600)]


def full_buffers(rng):
    """Neighbours so short that the columns run out of rows, and reports at the limits of size."""
    entries = ["{}", "{}", '{"pci":1}', '{"cell":"b"}', '{"pci":2,"asu":9}']
    counts = [rng.randint(0, 12) for _ in range(40)] + [MAX_NEIGHBOURS + rng.randint(-1, 1) for _ in range(2)]
    payloads = [heard(count, rng.choice(entries)) for count in rng.sample(counts, len(counts))]
    if rng.random() < 0.25:  # no oftener, since its bytes make room for all the neighbours
        payloads.append(report().rjust(MAX_REPORT_BYTES + rng.randint(-1, 1)))
    return payloads


FAMILIES = [grammar, mutations, truncations, numbers, times, ids, full_buffers]
