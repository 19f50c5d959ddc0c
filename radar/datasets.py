"""Recorded CW radar: WAV files with I and Q or with one channel, at any rate and gain."""

from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.signals.bank import Track
from nodes.signals.formats import wav
from nodes.signals.recording import ReadOptions, check_size
from nodes.signals.resampling import ratio_of, resample
from radar.doppler import BURST_BAND_M_PER_S, hz_per_m_per_s, rate_for
from radar.echo import CARRIERS_HZ
from radar.labels import Entry, read_entries
from radar.motion.files import check_event
from radar.synthetic import GAP, clip_track

_PEAK = 0.5
"""Of full scale: where the gain is set to put a recording's largest swing."""


def by_carrier(files: list[Path], asked_hz: float | None, usual_hz: float) -> dict[float, dict[Path, Entry]]:
    """labels.csv gives each file's carrier; else the one asked for does, which also leaves out all others."""
    groups: dict[float, dict[Path, Entry]] = {}
    for path, entry in zip(files, read_entries(files), strict=True):
        carrier_hz = entry.carrier_hz or asked_hz or usual_hz
        if not CARRIERS_HZ[0] <= carrier_hz <= CARRIERS_HZ[1]:
            raise InputError(
                f"{path}: carrier_hz = {carrier_hz:g} in labels.csv is not 0.9e9 to 100e9 (in Hz)"
            )
        groups.setdefault(carrier_hz, {})[path] = entry
    if asked_hz is not None and asked_hz not in groups:
        raise InputError(
            f"{files[0].parent} has no recording at {asked_hz / 1e9:g}GHz, only at {_listed(groups)}"
        )
    return groups if asked_hz is None else {asked_hz: groups[asked_hz]}


def one_carrier(
    files: list[Path], asked_hz: float | None, usual_hz: float
) -> tuple[float, dict[Path, Entry]]:
    """The carrier that the files share, and each file's entry."""
    groups = by_carrier(files, asked_hz, usual_hz)
    if len(groups) > 1:
        raise InputError(
            f"{files[0].parent} has recordings at {_listed(groups)}, and one carrier is needed here; "
            f'choose it, as in carrier = "{min(groups) / 1e9:g}GHz"'
        )
    return groups.popitem()


def _listed(groups: dict[float, dict[Path, Entry]]) -> str:
    return " and ".join(f"{carrier_hz / 1e9:g}GHz" for carrier_hz in sorted(groups))


def recorded_tracks(entries: dict[Path, Entry], carrier_hz: float) -> list[Track]:
    """Each opens with a gap, so that one recording never runs into another."""
    tracks = []
    values = 0
    rate_hz = rate_for(carrier_hz)
    for path, entry in entries.items():
        signal = np.concatenate([GAP, read_baseband(path, carrier_hz)])
        check_size(values := values + signal.size, path.parent)
        check_event(entry.event_s, len(signal) / rate_hz, path)
        event = _liveliest(signal, rate_hz) if entry.event_s is None else round(entry.event_s * rate_hz)
        tracks.append(clip_track(path.stem, signal, entry.label, event))
    return tracks


def read_baseband(path: Path, carrier_hz: float) -> np.ndarray:
    """float32 [sample, (i, q)] at the node's rate, with the gain set to suit the node's ADC."""
    file = wav.open_file(path, ReadOptions())
    if len(file.channels) > 2:
        raise InputError(f"{path} has {len(file.channels)} channels; a radar has one, or two for I and Q")
    values, file_hz, *_ = file.read(range(len(file.channels)))
    least_hz = 2 * BURST_BAND_M_PER_S[0] * hz_per_m_per_s(carrier_hz)
    if not file_hz or file_hz <= least_hz:
        raise InputError(f"{path} has {file_hz:g} samples a second, too few to show movement at this carrier")
    values[~np.isfinite(values).all(axis=1)] = np.nan
    if np.isnan(values).all():
        return np.zeros((0, 2), dtype=np.float32)
    check_size(2 * len(values) * rate_for(carrier_hz) / file_hz, path)
    values = _without_dead_channel(_fitted(values))
    signal = resample(values, ratio_of(file_hz, rate_for(carrier_hz)))
    if signal.shape[1] != 2:
        signal = _as_receding(signal[:, 0])
    return _fitted(signal)


def _fitted(signal: np.ndarray) -> np.ndarray:
    if np.isnan(signal).all():
        return signal
    centred = signal - np.nanmean(signal, axis=0, dtype=np.float64)
    return (centred * (_PEAK / (np.nanmax(np.abs(centred)) or 1.0))).astype(np.float32)


def _without_dead_channel(values: np.ndarray) -> np.ndarray:
    """One real channel saved as stereo: the other is flat, or a copy."""
    swing = np.nanmax(np.abs(values), axis=0)
    alike = np.array_equal(values[:, 0], values[:, -1], equal_nan=True)
    one_is_flat = swing.min() <= 1e-6 * swing.max()
    if alike or one_is_flat:
        return values[:, [swing.argmax()]]
    return values


def _as_receding(real: np.ndarray) -> np.ndarray:
    """One channel has no Doppler sign, so all movement is taken as receding, as a fall does from above.

    Left two-sided, every mean speed would be zero and no alarm could ever be raised.
    """
    from scipy.signal import hilbert

    analytic = np.where(np.isnan(real), complex(np.nan, np.nan), hilbert(np.nan_to_num(real)))
    return np.stack([analytic.real, -analytic.imag], axis=1)


def _liveliest(signal: np.ndarray, rate_hz: int) -> int:
    """The middle of the half second with the most change, which stands in for an unlabelled moment."""
    change = np.nan_to_num(np.diff(signal, axis=0) ** 2).sum(axis=1).cumsum(dtype=np.float64)
    span = rate_hz // 2
    if len(change) <= span:
        return 0
    return int((change[span:] - change[:-span]).argmax()) + span // 2
