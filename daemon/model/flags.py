"""The one list of reasons that a result can carry."""

from collections.abc import Iterable
from enum import StrEnum

GOOD, SUSPECT, BAD = QUALITIES = ("good", "suspect", "bad")


class Flag(StrEnum):
    """Each flag has the best quality that a result with it can have."""

    quality: str

    def __new__(cls, name: str, quality: str = BAD) -> "Flag":
        flag = str.__new__(cls, name)
        flag._value_ = name
        flag.quality = quality
        return flag

    # Seen while measuring.
    SKIPPED = "skipped", BAD
    PAUSED = "paused", BAD
    TAKEN_OUT = "taken_out", BAD
    LOCKED = "locked", BAD
    MAINTENANCE = "maintenance", BAD
    RESTED = "rested", BAD
    CONDITION = "condition", BAD
    SHORTENED = "shortened", SUSPECT
    SENSOR_SILENT = "sensor_silent", GOOD
    RETRY = "retry", GOOD
    CALIBRATION = "calibration", BAD
    NOT_LOADED = "not_loaded", BAD
    VIAL_NOT_TAKEN = "vial_not_taken", GOOD
    VISIT = "visit", SUSPECT
    SNOW_DEPTH_OLD = "snow_depth_old", SUSPECT
    INTERRUPTED = "interrupted", BAD
    START_UNSEEN = "start_unseen", BAD
    OUTPUT_FAILED = "output_failed", BAD
    OUTPUTS_UNCONFIRMED = "outputs_unconfirmed", SUSPECT
    LID_NOT_OPEN = "lid_not_open", BAD
    LID_NOT_SHUT = "lid_not_shut", BAD
    LID_OPENED_EARLY = "lid_opened_early", BAD
    OVERLONG = "overlong", SUSPECT
    CLOCK_STEPPED = "clock_stepped", GOOD
    CLOCK_BEHIND = "clock_behind", SUSPECT
    FIT_FAILED = "fit_failed", BAD
    TEMPERATURE_MISSING = "temperature_missing", SUSPECT
    TEMPERATURE_SUBSTITUTED = "temperature_substituted", GOOD
    PRESSURE_MISSING = "pressure_missing", SUSPECT

    # Found by the fit.
    LOW_FLOW = "low_flow", BAD
    ANALYZER_NOT_READY = "analyzer_not_ready", BAD
    NO_DATA = "no_data", BAD
    TOO_FEW_SAMPLES = "too_few_samples", BAD
    MOSTLY_MISSING = "mostly_missing", BAD
    PARTIAL_WINDOW = "partial_window", SUSPECT
    FROZEN = "frozen", BAD
    IMPOSSIBLE_GEOMETRY = "impossible_geometry", BAD
    AWAITING_SIZE = "awaiting_size", BAD
    CO2_POOR_FIT = "co2_poor_fit", BAD
    CO2_FLAT = "co2_flat", SUSPECT
    POOR_FIT = "poor_fit", SUSPECT
    IMPLAUSIBLE_LEVEL = "implausible_level", SUSPECT
    STEP = "step", BAD
    OUTLIERS = "outliers", SUSPECT
    OUTLIERS_REMOVED = "outliers_removed", GOOD
    STRONGLY_CURVED = "strongly_curved", SUSPECT
    STRONGLY_CONVEX = "strongly_convex", SUSPECT
    CONVEX = "convex", GOOD
    CURVE_UNDETERMINED = "curve_undetermined", GOOD
    NOISY = "noisy", GOOD
    WATER_MISSING = "water_missing", SUSPECT
    WATER_ASSUMED = "water_assumed", GOOD
    TEMPERATURE_ASSUMED = "temperature_assumed", GOOD
    PRESSURE_ASSUMED = "pressure_assumed", GOOD

    # Found by comparing a closure with the air and the closures before it.
    NOT_VENTILATED = "not_ventilated", BAD
    NO_BUILD_UP = "no_build_up", SUSPECT
    LATE_BUILD_UP = "late_build_up", SUSPECT
    WEAK_BUILD_UP = "weak_build_up", SUSPECT
    UNUSUAL_CURVATURE = "unusual_curvature", SUSPECT
    UNUSUAL_MISFIT = "unusual_misfit", SUSPECT

    # Found by the fits of the methods that measure in a flow of air.
    NO_REFERENCE = "no_reference", BAD
    ONE_REFERENCE = "one_reference", SUSPECT
    FLOW_MISSING = "flow_missing", BAD
    FLOW_OFF_SETPOINT = "flow_off_setpoint", BAD
    FLOWS_DIFFER = "flows_differ", BAD
    NO_SUBSAMPLE = "no_subsample", BAD

    # Found by the fits of vials and gradients.
    AWAITING_LAB = "awaiting_lab", BAD
    VIAL_LEAKED = "vial_leaked", SUSPECT
    VIAL_MISSING = "vial_missing", GOOD
    BEYOND_STANDARDS = "beyond_standards", GOOD
    DOUBTED_STANDARD = "doubted_standard", SUSPECT
    TUBE_LEAKED = "tube_leaked", BAD
    NO_BLANK = "no_blank", SUSPECT
    ABOVE_SNOW = "above_snow", BAD
    IMPOSSIBLE_MEDIUM = "impossible_medium", BAD

    # Added afterwards, by a person.
    TEMPERATURE_IMPORTED = "temperature_imported", GOOD
    PRESSURE_IMPORTED = "pressure_imported", GOOD
    QC_OVERRIDDEN = "qc_overridden", GOOD
    WINDOW_OVERRIDDEN = "window_overridden", GOOD

    # Found in a whole record, on request, and never stored.
    SPIKE = "spike", BAD


def quality_of(flags: Iterable[Flag]) -> str:
    return max((flag.quality for flag in flags), key=QUALITIES.index, default=GOOD)
