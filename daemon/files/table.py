"""A table as people save it: any usual encoding and separator, with whatever stands above its header."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from daemon.files.header_names import columns_of, doubled, known_word, near_misses, squeezed
from daemon.files.hinted import Respeller, contradictions
from daemon.model.errors import BadInput
from drivers.recordings.hints import Hint
from drivers.recordings.model import UnreadableRecording
from drivers.recordings.source import MAX_LINE_BYTES, utf16_encoding
from drivers.recordings.times import with_all_decimals
from drivers.recordings.workbook import is_workbook, sheets_as_csv

MAX_TABLE_BYTES = 32 * 2**20
MAX_LINES = 2_000_000
MAX_LINES_ABOVE_HEADER = 50
MAX_FAULTS_SHOWN = 50

_SEPARATORS = ",;\t|"
_ZIP_MAGIC, _OLD_WORKBOOK_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LONG_QUOTE = re.compile(r"((?<!\S)`[^`]{100})[^`]+`")
_UNSEEN = str.maketrans("\u00a0\u202f", "  ", "\u200b")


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
    headers: Mapping[str, str] = field(default_factory=dict)  # of the known columns, as written

    def unknown(self) -> str:
        """The end of a message about a missing column."""
        return f" These columns were not recognised: {', '.join(self.unused)}." if self.unused else ""


def read_table(
    path: Path, known: Collection[str], aliases: Mapping[str, str], stand_ins: Mapping[str, str] | None = None
) -> Table:
    """Names match whatever their case and punctuation: `Area (m²)` is `area_m2`.

    One of `stand_ins` counts only where nothing else gives its column, as `plot` may for `chamber`.
    What a name says of its dates and times, as `Time (UTC)` does, is written into the cells.
    Of a workbook, the sheet that has the table is read, or the one that is named as in `book.xlsx#June`.
    """
    names = {squeezed(name): name for name in known} | {squeezed(a): name for a, name in aliases.items()}
    spare = {squeezed(word): name for word, name in (stand_ins or {}).items() if squeezed(word) not in names}
    lines = _lines(path, _text(path, names | spare))
    above, separator = _find_header(path, lines, names | spare)
    records = _records(path, lines[above:], above, separator)
    header_line, record = next(records)
    header = [_plain(cell) for cell in record]
    given = {names.get(known_word(cell, names)) for cell in header}
    names |= {word: name for word, name in spare.items() if name not in given}
    columns, hints = columns_of(header, names)
    headers = {column: cell for column, cell in zip(columns, header, strict=True) if column}
    present = [column for column in columns if column]
    unused = [cell for cell, column in zip(header, columns, strict=True) if cell and not column]
    faults = [
        f"line {header_line}: {fault}"
        for fault in (
            *doubled(header, columns),
            *near_misses(unused, set(known) - set(present)),
            *contradictions(hints, headers),
        )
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
    if any(hint != Hint() for hint in hints.values()):
        rows = list(_respelt(rows, hints, faults))
    return Table(path, separator, present, unused, rows, faults, headers)


def _respelt(rows: Sequence[Row], hints: Mapping[str, Hint], faults: list[str]) -> Iterator[Row]:
    respeller = Respeller(hints, [row.cells for row in rows])
    for row in rows:
        try:
            yield Row(row.line, respeller.row(row.cells))
        except ValueError as error:
            faults.append(f"line {row.line}: {error}")


def with_exact_times(table: Table, *columns: str) -> Table:
    """Where a spreadsheet's day numbers have kept their seconds, one like 45405.5 has lost nothing either."""
    texts = [row.cells[name] for row in table.rows for name in columns if name in row.cells]
    if (exact := with_all_decimals(texts)) == texts:
        return table
    by_text = dict(zip(texts, exact, strict=True))
    rows = [
        Row(row.line, {name: by_text[cell] if name in columns else cell for name, cell in row.cells.items()})
        for row in table.rows
    ]
    return replace(table, rows=rows)


def refusal(path: Path, faults: Sequence[str]) -> BadInput:
    """One error for all of a table's faults."""
    shown = [_LONG_QUOTE.sub(r"\1...`", fault) for fault in faults[:MAX_FAULTS_SHOWN]]
    if len(faults) == 1:
        return BadInput(f"{path}: {shown[0]}")
    if len(faults) > len(shown):
        shown.append(f"and {len(faults) - len(shown)} more")
    return BadInput("\n  ".join([f"{path} has {len(faults)} faults:", *shown]))


def _lines(path: Path, text: str) -> list[str]:
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise BadInput(f"{path}: is over the limit of {MAX_LINES} lines for a table. Split it.")
    lines = io.StringIO(text, newline=None).readlines()
    if len(longest := max(lines, key=len, default="")) > MAX_LINE_BYTES:
        raise BadInput(
            f"{path}: line {lines.index(longest) + 1} is longer than the limit of {MAX_LINE_BYTES} "
            "characters. Give a table with one row a line."
        )
    return lines


def _text(path: Path, names: Mapping[str, str]) -> str:
    book, mark, sheet = str(path).rpartition("#")
    file, sheet = (Path(book), sheet) if mark and not path.exists() and Path(book).is_file() else (path, "")
    try:
        with file.open("rb") as opened:
            data = opened.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise BadInput(
            f"{path}: cannot be read ({error.strerror}). Give the path of a CSV or xlsx file."
        ) from None
    if len(data) > MAX_TABLE_BYTES:
        raise BadInput(f"{path}: is over the limit of {MAX_TABLE_BYTES // 2**20} MiB for a table. Split it.")
    if data.startswith((_ZIP_MAGIC, _OLD_WORKBOOK_MAGIC)):
        return _chosen_sheet(file, _sheets(file, data), sheet, names)
    utf16 = utf16_encoding(data)
    for encoding in [utf16] if utf16 else ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise BadInput(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")


def _sheets(path: Path, data: bytes) -> dict[str, str]:
    if not is_workbook(io.BytesIO(data)):
        raise BadInput(
            f"{path}: is an archive, or a workbook that is no plain xlsx. Save the sheet as CSV or xlsx, "
            "with no password, and give that."
        )
    try:
        return sheets_as_csv(str(path), io.BytesIO(data))
    except UnreadableRecording as error:
        raise BadInput(str(error)) from None


def _chosen_sheet(path: Path, sheets: Mapping[str, str], asked: str, names: Mapping[str, str]) -> str:
    """A sheet of notes or of plots may share some names with the table, but not its leading ones."""
    if asked:
        if asked not in sheets:
            raise BadInput(f"{path}: has no sheet `{asked}`. It has {', '.join(sheets)}.")
        return sheets[asked]
    columns = {title: _best_header(_lines(path, text), names)[2] for title, text in sheets.items()}
    best = max(columns, key=lambda title: len(columns[title]), default="")
    leading = [name for name in dict.fromkeys(names.values()) if name in columns.get(best, ())][:2]
    rivals = [title for title in sheets if leading and columns[title].issuperset(leading)]
    if len(rivals) > 1:
        raise BadInput(
            f"{path}: the sheets {', '.join(rivals)} each hold such a table. "
            f"Name one, as in `{path}#{best}`, or put all rows on one sheet."
        )
    return sheets.get(best, "")


def _best_header(lines: Sequence[str], names: Mapping[str, str]) -> tuple[int, str, set[str]]:
    """The first of the lines with the most known names, the separator that shows them, and their columns."""
    found = (
        (
            index,
            separator,
            {known_word(cell, names) for cell in line[:10_000].split(separator)} & names.keys(),
        )
        for index, line in enumerate(lines[: MAX_LINES_ABOVE_HEADER + 1])
        for separator in _SEPARATORS
    )
    index, separator, known = max(found, key=lambda each: len(each[2]), default=(0, ",", set[str]()))
    return index, separator, {names[name] for name in known} if len(known) > 1 else set()


def _find_header(path: Path, lines: Sequence[str], names: Mapping[str, str]) -> tuple[int, str]:
    if not any(line.strip() for line in lines):
        raise BadInput(f"{path}: is empty. It needs a header line and at least one row.")
    index, separator, columns = _best_header(lines, names)
    if not columns:
        some = ", ".join(list(names.values())[:3])
        first = " ".join(next(line for line in lines if line.strip())[:100].split())
        raise BadInput(
            f"{path}: has no header line with names such as {some}; it starts with `{first}`. "
            "Put those names above the rows, parted by commas, semicolons or tabs."
        )
    return index, separator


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
    text = unicodedata.normalize("NFC", cell).translate(_UNSEEN).strip()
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
