"""Campbell Scientific's TOA5: a line about the logger, then names, units, processing and rows."""

from drivers.recordings.columns import Header
from drivers.recordings.layout import Layout
from drivers.recordings.names import named_columns, require_gas

DESCRIPTION = "Campbell TOA5"


def layout(name: str, lines: list[bytes]) -> Layout | None:
    if len(lines) < 4 or not lines[0].lstrip(b'"').startswith(b"TOA5"):
        return None
    logger, header = Header(lines[0]).names, Header(lines[1])
    if "TIMESTAMP" not in header.names:
        return None
    units = Header(lines[2], header.separator).names
    # In a logger's program a bare Temp or Press is as likely the analyzer cell's.
    columns, remarks = named_columns(name, header.names, units, short_air_names=False)
    require_gas(name, columns, remarks)
    return Layout(
        model="toa5",
        header=header,
        lines_above=4,
        clock=(header.names.index("TIMESTAMP"),),
        columns=columns,
        serial="-".join(logger[2:4]) or None,
        shares_stamps=True,
        units_in_doubt=True,
        remarks=remarks,
    )
