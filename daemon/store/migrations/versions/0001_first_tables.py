"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _columns(kind: Any, names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]


def _appended(name: str, *columns: sa.Column[Any]) -> None:
    key = *_columns(sa.Text, "store_id"), *_columns(sa.BigInteger, "seq")
    op.create_table(name, *key, *columns, sa.PrimaryKeyConstraint("store_id", "seq"))


def upgrade() -> None:
    op.create_table(
        "stores",
        sa.Column("store_id", sa.Text, primary_key=True),
        *_columns(sa.Boolean, "simulated"),
        *_columns(sa.Double, "created"),
        *_columns(sa.BigInteger, "last_seq"),
    )
    _appended("configurations", *_columns(sa.Double, "time"), *_columns(sa.Text, "software text"))
    _appended(
        "closures",
        *_columns(sa.Text, "closure site line chamber method"),
        *_columns(sa.Double, "planned"),
        *_columns(sa.BigInteger, "configuration_seq"),
        *_columns(sa.Text, "gases facts recipe"),
    )
    op.create_index("closures_by_id", "closures", ["closure"], unique=True)
    op.create_index("closures_by_line", "closures", ["line", "seq"])
    for table, more in (("outcomes", _columns(sa.Boolean, "awaits_tail")), ("trace_tails", [])):
        _appended(table, *_columns(sa.Text, "closure"), *_columns(sa.LargeBinary, "trace"), *more)
        op.create_index(f"{table}_by_closure", table, ["closure"], unique=True)
    _appended("logbook", *_columns(sa.Double, "time"), *_columns(sa.Text, "user_name action subject details"))
    _appended(
        "facts",
        *_columns(sa.Text, "subject name user_name details"),
        *_columns(sa.Double, "value", nullable=True),
        *_columns(sa.Double, "applies entered"),
        *_columns(sa.Boolean, "interpolated"),
        *_columns(sa.BigInteger, "withdraws", nullable=True),
    )
    _appended(
        "results",
        *_columns(sa.Text, "closure chamber gas unit qc flags site method device recipe software sensors"),
        *_columns(sa.Double, "start"),
        *_columns(sa.Integer, "n n_missing n_repeats"),
        *_columns(sa.Text, "model rule sample surface note", nullable=True),
        *_columns(sa.Integer, "run calibration n_outliers degrees_of_freedom", nullable=True),
        *_columns(
            sa.Double,
            """flux flux_se flux_linear flux_exponential slope_linear slope_exponential kappa lod mdf
            window_start window_end slope_linear_se slope_exponential_se c0_ppm r2 rmse_ppm nrmse
            autocorrelation precision_ppm temperature_c pressure_kpa h2o_mmol_mol volume_l area_m2
            lag_s deadband_s flow_umol_s inlet_ppm outlet_ppm dry_mass_kg moisture_kg_kg
            evaporation_kg_kg_s bulk_density_kg_m3 particle_density_kg_m3
            correction_factor gain offset_ppm onset_s lag_seen_s kappa_learned kappa_prior kappa_prior_sd
            kappa_own kappa_own_se withdrawn_ml lower_m upper_m lower_ppm upper_ppm diffusivity_m2_s
            snow_depth_m water_equivalent_m""",
            nullable=True,
        ),
    )
    op.create_index("results_by_closure", "results", ["closure", "gas", "seq"])
    op.create_index("results_by_start", "results", ["start"])
    op.create_index("results_by_chamber_and_start", "results", ["chamber", "gas", "start"])
    op.create_index("results_by_chamber", "results", ["chamber", "gas", "seq"])
    _appended("refits", *_columns(sa.Double, "time"), *_columns(sa.Text, "user_name software details"))
    _appended(
        "refit_inputs",
        *_columns(sa.Text, "closure facts recipe flags windows"),
        *_columns(sa.BigInteger, "refit_seq"),
    )
    op.create_index("refit_inputs_by_closure", "refit_inputs", ["closure", "seq"])
    _appended(
        "overrides",
        *_columns(sa.Text, "closure reason user_name"),
        *_columns(sa.Text, "gas qc", nullable=True),
        *_columns(sa.Double, "start_s end_s", nullable=True),
        *_columns(sa.Double, "time"),
        *_columns(sa.BigInteger, "withdraws", nullable=True),
    )
    op.create_index("overrides_by_closure", "overrides", ["closure"])
    _appended(
        "freezes",
        *_columns(sa.Text, "name site user_name software site_text timezone marks columns sha256"),
        *_columns(sa.Double, "time"),
        *_columns(sa.BigInteger, "row_count"),
    )
    _appended(
        "imported_series",
        *_columns(sa.Text, "name site source user_name"),
        *_columns(sa.Boolean, "replaces"),
        *_columns(sa.Double, "time"),
        *_columns(sa.LargeBinary, "block"),
    )
    _appended(
        "lab_results",
        *_columns(sa.Text, "site container gas unit source user_name blanks"),
        *_columns(sa.Double, "value sd peak_area", nullable=True),
        *_columns(sa.Double, "scale_error time"),
        *_columns(sa.Boolean, "leaked beyond_standards doubted_standard"),
    )
    _appended(
        "sample_blocks",
        *_columns(sa.Text, "device"),
        *_columns(sa.Double, "first_time last_time"),
        *_columns(sa.LargeBinary, "block"),
    )
    op.create_index("sample_blocks_by_time", "sample_blocks", ["last_time"])
    op.create_table(
        "sample_journal", sa.Column("id", sa.Integer, primary_key=True), *_columns(sa.Text, "readings")
    )
    op.create_table(
        "outbox", sa.Column("id", sa.Integer, primary_key=True), *_columns(sa.Text, "topic payload")
    )
