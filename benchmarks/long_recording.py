"""A day of ECG at 360 Hz, read and streamed through the `ecg` design: peak memory, and time against length.

Each file is handled in a process of its own, so that the peak is that file's alone. The quickest
of a few rounds counts, since a tenth of a day takes too little time to measure once.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from nodes.ecg.synthetic import synthetic_ecgs

ROUNDS = 5
RATE_HZ = 360
DAY_MINUTES = 24 * 60


def write_wfdb(folder: Path, minute_uv: np.ndarray, minutes: int) -> Path:
    with (folder / "day.dat").open("wb") as file:
        file.writelines([minute_uv.astype("<i2").tobytes()] * minutes)
    (folder / "day.hea").write_text(
        f"day 1 {RATE_HZ} {len(minute_uv) * minutes}\nday.dat 16 1/uV 16 0 0 0 0 II\n"
    )
    return folder / "day.hea"


def write_edf(folder: Path, minute_uv: np.ndarray, minutes: int) -> Path:
    import edfio

    signal = edfio.EdfSignal.from_digital(
        np.tile(minute_uv, minutes), RATE_HZ, label="ECG", physical_dimension="uV"
    )
    edfio.Edf([signal]).write(folder / "day.edf")
    return folder / "day.edf"


def write_text(folder: Path, minute_uv: np.ndarray, minutes: int) -> Path:
    # Rows for one second, with @ where the whole seconds go.
    seconds = [
        "".join(f"@{f'{n / RATE_HZ:.5f}'[1:]},{uv / 1000:.3f}\n" for n, uv in enumerate(second))
        for second in minute_uv.reshape(60, RATE_HZ)
    ]
    with (folder / "day.csv").open("w") as file:
        file.write("time_s,ecg_mv\n")
        file.writelines(seconds[second % 60].replace("@", str(second)) for second in range(60 * minutes))
    return folder / "day.csv"


def _inspect(path: Path) -> dict[str, float]:
    from nodes.signals.inspection import inspect_file
    from nodes.signals.recording import ReadOptions

    inspect_file(path.parent / "warm" / path.name, ReadOptions())
    started = time.process_time()
    facts = inspect_file(path, ReadOptions()).facts
    return {"cpu_s": time.process_time() - started, "peak_mb": _peak_mb(), "beats": facts["beats"]}


def _peak_mb() -> float:
    # On Linux, getrusage would count the parent's peak too.
    if psutil.LINUX:
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure() -> list[tuple[str, str, str]]:
    (wearer,) = synthetic_ecgs(1, 1, RATE_HZ, 60)
    assert wearer.beats
    minute_uv, rows = np.rint(wearer.signal[:, 0] * 1000).astype(np.int16), []
    for name, write in (("WFDB", write_wfdb), ("EDF", write_edf), ("text", write_text)):
        results = []
        for minutes in (DAY_MINUTES // 10, DAY_MINUTES):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "warm").mkdir()
                write(Path(folder, "warm"), minute_uv, 1)
                command = [
                    sys.executable,
                    "-m",
                    "benchmarks.long_recording",
                    write(Path(folder), minute_uv, minutes),
                ]
                tries = [json.loads(subprocess.check_output(command)) for _ in range(ROUNDS)]
                results.append(min(tries, key=lambda result: result["cpu_s"]))
        tenth, day = results
        found = day["beats"] / (len(wearer.beats.sample) * DAY_MINUTES)
        what = f"24 h of synthetic ECG as {name}, read and streamed"
        rows += [
            (f"{what}: peak memory", f"{day['peak_mb']:.0f} MB ({found:.1%} of its beats)", "under 1,000 MB"),
            (
                f"{what}: CPU time",
                f"{day['cpu_s']:.1f} s, {day['cpu_s'] / tenth['cpu_s']:.1f} times that of 2.4 h",
                "about 10 times at most",
            ),
        ]
    return rows


if __name__ == "__main__":
    print(json.dumps(_inspect(Path(sys.argv[1]))))
