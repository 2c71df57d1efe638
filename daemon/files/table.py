"""A table as people save it: any usual encoding and separator, with whatever stands above its header."""

import codecs
import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from daemon.model.errors import BadInput

MAX_TABLE_BYTES = 32 * 2**20
MAX_LINES_ABOVE_HEADER = 50
MAX_FAULTS_SHOWN = 50

_SEPARATORS = ",;\t|"
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNIT_WORD = re.compile(
    r"[cdm]?m[23]?|[mcd]?l|lit(re|er)s?|(deg)?[cfk]|celsius|kelvin|[hk]?pa|m?bar|atm|m?s|sec(ond)?s?|"
    r"min(ute)?s?|h(our)?s?|time|"
)


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: Mapping[str, str]  # only the known columns, and only filled cells


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    separator: str
    columns: Sequence[str]  # the known ones that it has
    unused: Sequence[str]  # the others, as written
    rows: Sequence[Row]
    faults: Sequence[str]  # for the caller to report together with its own


def read_table(path: Path, known: Collection[str], aliases: Mapping[str, str]) -> Table:
    """Names match whatever their case and punctuation: `Area (m²)` is `area_m2`."""
    names = {_squeezed(name): name for name in known} | {_squeezed(a): name for a, name in aliases.items()}
    lines = io.StringIO(_decoded(path), newline=None).readlines()
    above, separator = _find_header(path, lines, names)
    records = _records(path, lines[above:], above, separator)
    header_line, record = next(records)
    header = [_plain(cell) for cell in record]
    columns = [names.get(_squeezed(cell)) for cell in header]
    present = [column for column in columns if column]
    unused = [cell for cell, column in zip(header, columns, strict=True) if cell and not column]
    faults = [
        f"line {header_line}: {fault}"
        for fault in (*_doubled(header, columns), *_near_misses(unused, set(known) - set(present)))
    ]
    rows = []
    for line, record in records:
        cells = [_plain(cell) for cell in record]
        if not any(cells) or cells == header or _is_comment(cells):
            continue
        if fault := _misshapen(record, len(header), separator):
            faults.append(f"line {line}: {fault}")
        else:
            rows.append(Row(line, {c: cell for c, cell in zip(columns, cells, strict=False) if c and cell}))
    return Table(path, separator, present, unused, rows, faults)


def refusal(path: Path, faults: Sequence[str]) -> BadInput:
    """One error for all of a table's faults."""
    if len(faults) == 1:
        return BadInput(f"{path}: {faults[0]}")
    shown = list(faults[:MAX_FAULTS_SHOWN])
    if len(faults) > len(shown):
        shown.append(f"and {len(faults) - len(shown)} more")
    return BadInput("\n  ".join([f"{path} has {len(faults)} faults:", *shown]))


def _decoded(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}). Give the path of a CSV file.") from None
    if data.startswith(_WORKBOOK_MAGIC):
        raise BadInput(f"{path}: is a workbook or an archive. Save the sheet as CSV, and give that.")
    if len(data) > MAX_TABLE_BYTES:
        raise BadInput(f"{path}: is over the limit of {MAX_TABLE_BYTES // 2**20} MiB for a table. Split it.")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise BadInput(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data[:2]:
        return ["utf-16-le" if data[0] else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _find_header(path: Path, lines: Sequence[str], names: Mapping[str, str]) -> tuple[int, str]:
    """The first of the lines with the most known names, and the separator that shows them."""
    if not any(line.strip() for line in lines):
        raise BadInput(f"{path}: is empty. It needs a header line and at least one row.")
    best, found = 1, None
    for index, line in enumerate(lines[: MAX_LINES_ABOVE_HEADER + 1]):
        for separator in _SEPARATORS:
            count = len({_squeezed(cell) for cell in line[:10_000].split(separator)} & names.keys())
            if count > best:
                best, found = count, (index, separator)
    if found is None:
        some = ", ".join(list(names.values())[:3])
        raise BadInput(
            f"{path}: has no header line. Put one above the rows, with names such as {some}, "
            "parted by commas, semicolons or tabs."
        )
    return found


def _records(path: Path, lines: Sequence[str], above: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = above + 1
    try:
        for record in reader:
            yield line, record
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"{path}: line {line}: {error}. Look for a quote that is never closed.") from None


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
    kept_as_text = re.fullmatch(r'="(.*)"', text)  # how exports keep the zero of 01
    return kept_as_text[1] if kept_as_text else text


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and (cells[0].startswith("# ") or not any(cells[1:]))


def _misshapen(cells: Sequence[str], width: int, separator: str) -> str | None:
    if any("\n" in cell and cell.count(separator) >= width - 1 for cell in cells):
        return "a quote opens here and swallows the rows below. Close it, or remove it."
    if any(map(_plain, cells[width:])):
        return (
            f"has {len(cells)} cells, but the header has {width}. "
            f"Name every column, and put a value with `{separator}` in it between quotes."
        )
    return None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def _squeezed(name: str) -> str:
    return "".join(_words(name))


def _doubled(header: Sequence[str], columns: Sequence[str | None]) -> Iterator[str]:
    for column in dict.fromkeys(filter(None, columns)):
        cells = [f"`{cell}`" for cell, other in zip(header, columns, strict=True) if other == column]
        if len(cells) > 1:
            yield f"the columns {' and '.join(cells)} both give `{column}`. Keep one."


def _near_misses(unused: Sequence[str], absent: Collection[str]) -> Iterator[str]:
    for name in unused:
        if meant := next((column for column in sorted(absent) if _resembles(name, column)), None):
            yield (
                f"the column `{name}` is not known, but looks like `{meant}`. Call it that, with its values "
                "in that name's unit, or give it a different name if it means something else."
            )


def _resembles(name: str, column: str) -> bool:
    """Misspelt, shortened, or with another unit or none: `volme_l`, `temp`, `volume_ml`, `deadband`."""
    written, (stem, *unit) = _squeezed(name)[:100], _words(column)
    if unit and _UNIT_WORD.fullmatch(unit[0]):
        for length in range(3, len(stem) + 1):
            if written.startswith(stem[:length]) and _UNIT_WORD.fullmatch(written[length:]):
                return True
    wanted = _squeezed(column)
    return abs(len(written) - len(wanted)) <= 2 and bool(difflib.get_close_matches(written, [wanted], 1, 0.8))
