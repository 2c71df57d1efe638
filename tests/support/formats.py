"""Small made-up recordings in each format, all of one build-up: 200 s from 12:00 on 3 April 2024, UTC+2."""

import io
import json
import random
import tarfile
import zipfile
from datetime import timedelta

import openpyxl

from tests.support.datalogs import CH4_SLOPE, CO2_SLOPE, NOON

N2O_SLOPE = 2e-5


def samples(seconds=range(200), start=NOON):
    """The moment as the clock shows it, seconds since 1970, and dry CO2, CH4 and N2O in ppm."""
    for second in seconds:
        moment, noise = start + timedelta(seconds=second), random.Random(second).gauss(0, 1e-6)
        gases = (
            420 + CO2_SLOPE * second + noise,
            2 + CH4_SLOPE * second + noise / 1e3,
            0.33 + N2O_SLOPE * second,
        )
        yield (moment + timedelta(hours=2)).replace(tzinfo=None), int(moment.timestamp()), *gases


def text(lines, separator):
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


def plain_rows(seconds=range(200)):
    names = ["time", "CO2_dry_ppm", "CH4_dry_ppb", "H2O_mmol_mol", "temperature_c", "pressure_kpa"]
    rows = (
        [t, round(co2, 7), round(1e3 * ch4, 7), 10.5, 12.5, 98.25] for t, _, co2, ch4, _ in samples(seconds)
    )
    return [names, *rows]


def plain(seconds=range(200)):
    return text(plain_rows(seconds), ",")


def toa5():
    top = [
        '"TOA5","plot","CR1000X","4711","CR1000X.Std.06","CPU:flux.CR1X","123","Fast"',
        '"TIMESTAMP","RECORD","CO2_dry_Avg","CH4_dry","H2O","AirTC","BP","PTemp_C","Temp"',
        '"TS","RN","umol/mol","ppb","mmol/mol","Deg C","mbar","Deg C","Deg C"',
        '"","","Avg","Smp","Smp","Smp","Smp","Smp","Smp"',
    ]
    rows = (
        [f'"{t}"', n, c, 1e3 * m, 10.5, 12.5, 982.5, 30, 51] for n, (t, _, c, m, _) in enumerate(samples())
    )
    return text([*([line] for line in top), *rows], ",").replace("\n", "\r\n")


def li7800(model="LI-7810", seconds=range(200), diag=0):
    is_7810 = model == "LI-7810"
    gases, units, water = (["CO2", "CH4"], ["ppm", "ppb"], 10_500) if is_7810 else (["N2O"], ["ppb"], 20_000)
    top = [
        ["Model:", model],
        ["SN:", f"TG{model[-2:]}-00001"],
        ["Timezone:", "Europe/Oslo"],
        [
            "DATAH",
            "SECONDS",
            "NANOSECONDS",
            "DIAG",
            "REMARK",
            "DATE",
            "TIME",
            "H2O",
            *gases,
            "CAVITY_T",
            "CHK",
        ],
        ["DATAU", "secs", "nsecs", "diag", "", "date", "time", "ppm", *units, "°C", "CHK"],
    ]
    rows = (
        [
            "DATA",
            s,
            985527038,
            diag,
            '""',
            t.date(),
            t.time(),
            water,
            *([c, 1e3 * m] if is_7810 else [1e3 * n]),
            55,
            7,
        ]
        for t, s, c, m, n in samples(seconds)
    )
    return text([*top, *rows], "\t")


def li850():
    names = ["System_Date_(Y-M-D)", "System_Time_(h:m:s)", "CO₂_(µmol_mol⁻¹)", "H₂O_(mmol_mol⁻¹)", "H₂O_(°C)"]
    names += ["Cell_Temperature_(°C)", "Cell_Pressure_(kPa)", ""]
    rows = (
        [t.date(), t.time(), 0.9895 * (co2 + half), 10.5, 7.7, 51.5, 101.8, ""]
        for t, _, co2, _, _ in samples()
        for half in (-0.1, 0.1)
    )
    return text([['"2024-04-03 at 12:00"'], names, *rows], "\t")


def lgr(dates="%d/%m/%Y", start=NOON):
    names = ["   Time", "[CH4]_ppm", "[H2O]_ppm", "[CH4]d_ppm", "[CO2]d_ppm", "GasT_C", "AmbT_C", "MIU_DESC"]
    rows = (
        [f"{t:{dates} %H:%M:%S}.000", 1, 10_500, m, c, 45, 40, ""] for t, _, c, m, _ in samples(start=start)
    )
    trailer = "\n-----BEGIN PGP MESSAGE-----\nVersion: GnuPG v1\n\njA0E\n-----END PGP MESSAGE-----\n"
    return text([["VC:1 BD:Jan 16 2014 SN:LGR-14-0001"], names, *rows], ",  ") + trailer


def li8100(complete=True, port=3):
    top = [["LI-8100:", "1"], ["Serial Number:", "81A-0001"], ["Port#:", port], ["Label:", "fen"]]
    top += [["TSource:", "T1"], ["Area:", 1000], ["Vtotal:", 30_000]]
    top += [["Type", "Etime", "Date", "Tcham", "Pressure", "H2O", "Cdry", "T1", "Annotation"]]
    rows = [
        [1, max(n - 10, -1), t, 99, 98.25, 10.5, c, 12.5]
        for n, (t, _, c, _, _) in enumerate(samples(range(71)))
    ]
    footer = [[2, 0, rows[-1][2], 99, 98.25, 10.5, 425, 12.5], ["Crv_Domain:", 41], ["Dead Band:", "00:20"]]
    return text([*top, *rows, *(footer if complete else [])], "\t")


def li8250_members(seconds=range(71)):
    top = [
        ["LI-8250"] * 3 + ["LI-7810"] * 4 + ["CHAMBER"] * 2,
        ["DATE", "TIME", "PA", "CO2_DRY", "CH4_DRY", "H2O", "T_CAVITY", "TA", "STATE"],
        [
            "[YYYYMMDD]",
            "[HHMMSS]",
            "[kPa]",
            "[umol+1mol-1]",
            "[nmol+1mol-1]",
            "[mmol+1mol-1]",
            "[C]",
            "[C]",
            "[#]",
        ],
    ]
    rows = (
        [f"{t:%Y%m%d}", f"{t:%H%M%S}", 98.25, c, 1e3 * m, 10.5, 55, 12.5, 5 if n >= 10 else 1]
        for n, (t, _, c, m, _) in enumerate(samples(seconds))
    )
    flux = {"GAS_SOURCE": "LI-7810", "STOP_TIME": {"VALUE": 60}, "TEMPERATURE": "TA", "T_SOURCE": "CHAMBER"}
    metadata = {
        "CHAMBER": {"AREA": {"UNITS": "cm+2", "VALUE": 1000}},
        "FLUX": [
            flux | {"GAS": gas, "DEADBAND": {"VALUE": s}} for gas, s in (("CH4_DRY", 30), ("CO2_DRY", 20))
        ],
        "LI-8250": {"PORT": 3},
        "METADATA": {
            "VOLUME_TOTAL": {"UNITS": "cm+3", "VALUE": 30_000},
            "TIMESTAMP_START": {"VALUE": "20240403120000"},
        },
    }
    return {"data.csv": text([*top, *rows], ","), "metadata.json": json.dumps(metadata)}


def smart_chamber(repetitions=1, complete=True):
    header = {"TimeZone": "Europe/Oslo", "DeadBand": 19, "Area": 1000, "TotalVolume": 30_000}
    _, _, co2, ch4, _ = zip(*samples(range(10, 71)), strict=True)
    data = {"timestamp": list(range(61)), "co2": co2, "ch4": [1e3 * ppm for ppm in ch4], "h2o": [10.5] * 61}
    data |= {"chamber_t": [12.5] * 61, "chamber_p": [98.25] * 61, "chamber_p_t": [30] * 61}
    rep = {"data": data} | ({"footer": {"T_o": 9999, "P_o": 98.25}} if complete else {})
    starts = (t for t, *_ in samples(range(10, 100 * repetitions, 100)))
    reps = {f"REP_{n}": rep | {"header": header | {"Date": str(t)}} for n, t in enumerate(starts, 1)}
    return json.dumps({"name": "fen", "datasets": [{"3": {"reps": reps}}]})


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unzipped(packed):
    archive = zipfile.ZipFile(io.BytesIO(packed))
    return {name: archive.read(name) for name in archive.namelist()}


def workbook(change=lambda book: None, **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(saved)
    return saved.getvalue()


def tarred(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in members.items():
            data = content.encode() if isinstance(content, str) else content
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return packed.getvalue()
