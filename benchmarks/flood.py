"""`python -m benchmarks.flood`: the memory of `serve` under a flood of ids that each report once.

It runs the recommended setup. A Kafka and a Prometheus of its own share this machine. Halfway, the instance
is killed and another takes over. It needs Linux, and exits with 1 if the budget is exceeded or the alert
stays silent.
"""

import argparse
import json
import logging
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path

import yaml

from benchmarks.kafka_load import Town, write_recommended
from benchmarks.tables import table
from tests.deploy.tools import DEPLOY, program, running
from tests.support.broker import free_ports, own_broker
from tests.support.deployment import Deployment, Instance, http_get
from tests.support.topics import create_topic

ALERT = "RxtrackEvictingSessions"
HEADER = ["instance", "reports", "evicted", "sessions held", "MiB when ready", "MiB at most", "alerts firing"]


def _peak_mib(instance: Instance) -> int:
    """The kernel's own high-water mark, which misses no moment."""
    status = Path(f"/proc/{instance.process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) // 1024


@contextmanager
def _prometheus(folder: Path, target_port: int) -> Iterator[int]:
    """Scrapes an instance each second, under the rules that are shipped. Gives its port."""
    (port,), config = free_ports(1), folder / f"prometheus-{target_port}.yml"
    job = {"job_name": "rxtrack", "static_configs": [{"targets": [f"127.0.0.1:{target_port}"]}]}
    intervals = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    rules = [str(DEPLOY / "alerts.yml")]
    config.write_text(yaml.safe_dump({"global": intervals, "rule_files": rules, "scrape_configs": [job]}))
    places = f"--config.file={config}", f"--storage.tsdb.path={config.with_suffix('')}"
    with running(
        program("prometheus"), *places, f"--web.listen-address=127.0.0.1:{port}", "--log.level=error"
    ):
        yield port


def _firing(port: int) -> list[str]:
    alerts = json.loads(http_get(port, "/api/v1/alerts")[1])["data"]["alerts"]
    return sorted(each["labels"]["alertname"] for each in alerts if each["state"] == "firing")


def _flood(deployment: Deployment, folder: Path, options: list[str], town: Town, ids: range) -> list:
    instance = deployment.serve(*options)
    instance.wait_ready()
    ready_mib = int(instance.metric("process_resident_memory_bytes")) // 2**20
    with _prometheus(folder, instance.port()) as port:
        # Their clock stands still, so that none is ever freed as idle, or leaves the demand.
        assert deployment.publish([town.report(mobile, 0) for mobile in ids]) == 0
        while instance.metric("rxtrack_reports_total") < len(ids):
            time.sleep(1)
        firing = _firing(port)
    counts = [
        instance.metric("rxtrack_reports_total", outcome="accepted"),
        instance.metric("rxtrack_removed_sessions_total", reason="evicted"),
        instance.metric("rxtrack_sessions"),
    ]
    peak_mib = _peak_mib(instance)
    instance.kill()
    return [*(f"{count:,.0f}" for count in counts), ready_mib, peak_mib, ", ".join(firing)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", type=int, default=1_000_000)
    parser.add_argument("--budget-mib", type=int, default=1536)
    parser.add_argument("--particles", type=int, default=256)
    parser.add_argument("--partitions", type=int, default=6)
    arguments = parser.parse_args()
    options = [f"--memory-budget-mib={arguments.budget_mib}", f"--particles={arguments.particles}"]
    options += ["--snapshot-interval-s=15", "--session-timeout-s=10"]
    halves = {"first": range(arguments.ids // 2), "successor": range(arguments.ids // 2, arguments.ids)}
    logging.disable()
    with (
        redirect_stdout(sys.stderr),
        tempfile.TemporaryDirectory() as name,
        closing(own_broker(folder := Path(name))) as broker,
    ):
        broker.start()
        (folder / "key").write_text("a key for simulated mobiles")
        options.append(f"--pseudonym-key-file={folder / 'key'}")
        with closing(Deployment(broker.address, folder)) as deployment:
            deployment.tracker_options, town = write_recommended(folder), Town()
            create_topic(broker.address, deployment.input, arguments.partitions)
            rows = [[which, *_flood(deployment, folder, options, town, ids)] for which, ids in halves.items()]
    print(table(f"{arguments.ids:,} ids, a budget of {arguments.budget_mib:,} MiB", HEADER, rows))
    sys.exit(not all(peak_mib <= arguments.budget_mib and ALERT in firing for *_, peak_mib, firing in rows))


if __name__ == "__main__":
    main()
