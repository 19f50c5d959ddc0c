"""One file as a radar's baseband: a recording as it is, or the computed echo of tracked movement."""

from pathlib import Path

from nodes.core.errors import InputError
from nodes.signals.files import subject_of
from nodes.signals.recording import ReadOptions, Recording
from nodes.signals.resampling import ratio_of, resample
from radar.datasets import one_carrier, read_baseband
from radar.doppler import rate_for
from radar.echo import Scene
from radar.motion.files import read_clips
from radar.synthetic import echo_tracks


def read_radar(path: Path, options: ReadOptions, rate_hz: float | None) -> Recording:
    """I and Q. Without `rate_hz`, the rate is that of a node at the file's carrier."""
    refuse_options(options, "radar")
    scene = Scene()
    if path.suffix.lower() == ".wav":
        carrier_hz, _ = one_carrier([path], None, scene.carrier_hz)
        signal = read_baseband(path, carrier_hz)
    else:
        carrier_hz = scene.carrier_hz
        signal = echo_tracks(read_clips([path]), scene, seed=1)[0].signal
    if not len(signal):
        raise InputError(f"{path} holds no valid sample")
    node_hz = rate_for(carrier_hz)
    if rate_hz and rate_hz != node_hz:
        signal = resample(signal, ratio_of(node_hz, rate_hz))
    return Recording(path.stem, signal, rate_hz or node_hz, subject_of(path))


def refuse_options(options: ReadOptions, file_kind: str) -> None:
    """A radar's files say all that is needed to read them."""
    if given := options.model_dump(exclude_none=True):
        raise InputError(f"the option {next(iter(given))} is for ECG and inertial files, not for {file_kind}")
