"""A device table of a million rows: reading it, and what a run then pays for it."""

import csv
import pickle
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from aggregator.broker import parse_broker
from emulator.fleet.sharding import shard_nodes
from emulator.gateway.device_checks import check_devices
from emulator.scenario.load import load_scenario

ROWS = 1_000_000
WORKERS = 2
SCENARIO = f"""
mqtt.broker = "mqtt://broker.example.com"
[fleet.ward]
kind = "traffic"
count = {ROWS}
bytes = 20
every = "10s"
devices = "devices.csv"
"""


def _cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def measure() -> list[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "devices.csv")
        with table.open("w") as file:
            file.write("id,bed,client_id,username,password\n")
            file.writelines(f"{n:07},B-{n % 40},patch-{n:07},user-{n},{n * 7919:032x}\n" for n in range(ROWS))
        path = Path(folder, "ward.toml")
        path.write_text(SCENARIO)
        with table.open(newline="") as file:
            peer_s = _cpu_s(lambda: list(csv.reader(file)))
        load_s = _cpu_s(lambda: load_scenario(path))
        again_s = _cpu_s(lambda: load_scenario(path))
        scenario = load_scenario(path)
        megabytes = table.stat().st_size / 1e6
    # Nothing here connects.
    broker = parse_broker("broker.example.com")
    shards = [shard_nodes(scenario, shard, WORKERS) for shard in range(WORKERS)]
    check_s = _cpu_s(lambda: check_devices(scenario, broker, "run", shards))
    handing_s = _cpu_s(lambda: pickle.loads(pickle.dumps(scenario)))
    return [
        (
            f"Load a device table of {ROWS:,} rows and 5 columns ({megabytes:.0f} MB)",
            f"{load_s:.1f} s of CPU",
            f"5 s; `list(csv.reader(file))` takes {peer_s:.1f} s",
        ),
        ("Check its identities over all workers, once a run", f"{check_s:.1f} s", ""),
        ("Hand it to a worker", f"{handing_s:.2f} s", ""),
        ("Load it for a sweep's next setting", f"{again_s:.2f} s", ""),
    ]
