"""Fluxes from recorded files: finds the closures, cuts them out and fits them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daemon.analysis.cut import ALWAYS_READ, FitSettings, cut
from daemon.analysis.listed_windows import listed_windows, time_range
from daemon.analysis.recordings import Recordings, Warn, read_recordings
from daemon.analysis.valve_runs import ALL_VALVES_OFF, valve_windows
from daemon.analysis.window import Window
from daemon.files.closure_options import REQUIRED, ClosureOptions, option_flag
from daemon.files.closures_table import read_closures
from daemon.files.csv_out import Cell
from daemon.files.flux_table import flux_row
from daemon.flux.closed import fit_closed
from daemon.flux.units import flux_factor
from daemon.model.errors import BadInput
from daemon.model.result import AREA_FLUX_UNIT
from drivers.recordings.model import Request

USUAL_GASES = ("CO2", "CH4", "N2O")

_AT_ONCE = 500  # closures


@dataclass(frozen=True, slots=True)
class Job:
    paths: Sequence[Path]
    options: Mapping[str, Any]  # the fields of ClosureOptions that were given
    settings: FitSettings
    chambers: Sequence[str] = ()  # none means all


def fit_listed(job: Job, closures: Path, date_order: str | None, warn: Warn) -> Iterator[dict[str, Cell]]:
    """The flux table's rows for a closures table. Bad input is refused before the first row."""
    table = read_closures(closures, job.options, date_order)
    if table.unused_columns:
        warn(f"{closures}: these columns are not used: {', '.join(table.unused_columns)}.")
    listed = next(iter(table.readings.values()))
    gases = {gas for closure in listed for gas in closure.options.gas or USUAL_GASES}
    recordings = read_recordings(job.paths, Request(frozenset({*gases, *ALWAYS_READ})), warn)
    windows = listed_windows(table, recordings, USUAL_GASES, warn)
    return _checked_rows(recordings, _chosen(windows, job.chambers), job.settings)


def fit_valve_runs(job: Job, valve_column: str, warn: Warn) -> Iterator[dict[str, Cell]]:
    """As `fit_listed`, for the closures that a valve column shows."""
    if missing := [option_flag(name) for name in REQUIRED if name not in job.options]:
        raise BadInput(f"A flux needs the chamber's volume and area. Give {' and '.join(missing)}.")
    options = ClosureOptions(**job.options)
    request = Request(frozenset({*(options.gas or USUAL_GASES), *ALWAYS_READ}), valve_column=valve_column)
    recordings = read_recordings(job.paths, request, warn)
    windows = valve_windows(recordings, options)
    if not job.chambers:
        windows = [window for window in windows if window.chamber != ALL_VALVES_OFF]
    if not windows:
        raise BadInput(
            f"The column `{valve_column}` shows no closure: it never holds a whole number other than 0. "
            "Name another column, or list the closures in a table for --closures."
        )
    return _checked_rows(recordings, _chosen(windows, job.chambers), job.settings)


def _chosen(windows: Sequence[Window], chambers: Sequence[str]) -> Sequence[Window]:
    present = dict.fromkeys(window.chamber for window in windows)
    # A name may hold a comma itself.
    chambers = [
        name.strip() for text in chambers for name in ([text] if text in present else text.split(","))
    ]
    if absent := [chamber for chamber in chambers if chamber not in present]:
        raise BadInput(f"--chamber: {', '.join(absent)} has no closure. These have: {', '.join(present)}.")
    return [window for window in windows if not chambers or window.chamber in chambers]


def _checked_rows(
    recordings: Recordings, windows: Sequence[Window], settings: FitSettings
) -> Iterator[dict[str, Cell]]:
    usual = [gas for gas in USUAL_GASES if gas in recordings.gases]
    for gases, unit in dict.fromkeys((window.options.gas, window.options.unit) for window in windows):
        _check_gases(gases or usual, unit, recordings)
    _check_any_data(recordings, windows)
    return _rows(recordings, windows, usual, settings)


def _check_gases(gases: Sequence[str], unit: str | None, recordings: Recordings) -> None:
    if absent := [gas for gas in gases or USUAL_GASES if gas not in recordings.gases]:
        cure = f"Choose from {', '.join(recordings.gases)}" if recordings.gases else "It has no gas at all"
        raise BadInput(f"The recording has no {' or '.join(absent)}. {cure}, with --gas or the gas column.")
    for gas in gases:
        try:
            flux_factor(gas, AREA_FLUX_UNIT, unit or AREA_FLUX_UNIT)
        except ValueError as error:
            raise BadInput(f"{gas} cannot be given in `{unit}`: {error}. --gas chooses the gases.") from None


def _check_any_data(recordings: Recordings, windows: Sequence[Window]) -> None:
    if any(recordings.between(window.fit_from_ms, window.end_ms) for window in windows):
        return
    if any(recordings.between(window.start_ms, window.end_ms) for window in windows):
        cure = "Lag and dead band leave nothing of them: both are in seconds, and neither moves the end"
    else:
        cure = (
            "Check the files, and the closures' dates and clock: a time without a zone is on the recording's"
        )
    raise BadInput(
        f"No closure has any data. The closures run from {time_range(windows, recordings.clock)}, "
        f"and the recording from {recordings.printed_range()}. {cure}."
    )


def _rows(
    recordings: Recordings, windows: Sequence[Window], usual: Sequence[str], settings: FitSettings
) -> Iterator[dict[str, Cell]]:
    for first in range(0, len(windows), _AT_ONCE):
        some = windows[first : first + _AT_ONCE]
        cuts = [cut(recordings, window, usual, settings) for window in some]
        results = iter(fit_closed([measurement for measurement, _ in cuts]))
        for window, (measurement, held) in zip(some, cuts, strict=True):
            zone = recordings.clock.zone_at(window.start_ms)
            for gas in measurement.trace.gases:
                result = next(results)
                result.n_repeats += held.get(gas, 0)
                yield flux_row(result, zone, window.options.unit)
