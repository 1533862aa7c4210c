"""Text, tables, lists and settings, as Windows, spreadsheets and people save them."""

import codecs
import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.atomic import write_bytes
from ..files.names import PathName
from ..files.readable import read_start

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = "\t,;| "
_COMMENT = re.compile(r"#(?![0-9a-fA-F]{6}([0-9a-fA-F]{2})?$)")  # But not a colour.
_MISSING = "n/a"
_LARGEST_BYTES = 64 << 20
# What a spreadsheet would compute, or what would be read back as the escaped form of that.
_FORMULA = re.compile(r"(?![+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Signs and signed figures, as in a column of test results: nothing in them can run.
_HARMLESS = re.compile(r"[+-]([-+/ ]*|ve|\d+([.,]\d+)? ?%?)")


class NoHeaderError(InputError):
    """No line names the columns that were asked for."""


@dataclass(frozen=True)
class Table:
    """A column's key is its name in lower case with underscores."""

    names: dict[str, str]
    """Each column's name as it is written, by its key."""
    rows: list[dict[str, str]]
    short: dict[int, str]
    """What is wrong with each row that lacks a cell, by its place in ``rows``. Its cells may have shifted."""


def read_text(path: PathName, *, errors: str = "strict") -> str:
    """UTF-8, -16 or -32, without byte-order marks, with plain spaces and line ends."""
    raw = read_start(Path(path), _LARGEST_BYTES + 1)
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text; save it as UTF-8 text")
    if len(raw) > _LARGEST_BYTES:
        raise InputError(f"{path} is over {_LARGEST_BYTES >> 20} MB, too large for a table; check the path")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding, errors)
    except UnicodeDecodeError as error:
        # Code pages cannot be told apart, and a wrong guess would garble names.
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}, is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    text = re.sub("\r*\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text)).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check the path")
    text = re.sub(r"(?m)^```\w*$", "", text)  # Pasted from a page, with its fences.
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", text))


def read_table(
    path: PathName, required: Sequence[str] = (), *, errors: str = "strict"
) -> list[dict[str, str]]:
    """The rows of a table, by column name in lower case with underscores, with every cell trimmed.

    The header is the first line that names all of ``required``, with tabs, commas, semicolons,
    bars or spaces between. Titles above it, comments, empty rows and repeats of it are skipped.
    A row with too many or too few cells is refused.
    """
    table = parse_table(path, required, errors=errors)
    for flaw in table.short.values():
        raise InputError(f"{path}, {flaw}; write n/a in each empty cell")
    return table.rows


def parse_table(path: PathName, required: Sequence[str] = (), *, errors: str = "strict") -> Table:
    """As :func:`read_table`, for a caller that needs the names as written, or can use a short row."""
    lines = read_text(path, errors=errors).split("\n")
    start, separator, written = _find_header(path, lines, required)
    header = _names(written)
    while not header[-1]:
        header.pop()
    table = Table({}, [], {})
    for key, name in zip(header, written, strict=False):
        if key and written.count(name) > 1:
            raise _twice(path, key)
        if key:
            table.names.setdefault(key, _unescaped(name))
    reader = _reader((line + "\n" for line in lines[start + 1 :]), separator, strict=True)
    try:
        for record in reader:
            cells = [_unescaped(cell.strip()) for cell in record]
            if not any(cells) or _COMMENT.match(cells[0]) or _is_header(cells, header):
                continue
            count = f"has {len(cells)} cell{'s' * (len(cells) > 1)} under {len(header)} column names"
            if any(cells[len(header) :]):
                raise csv.Error(count)
            if len(cells) < len(header):
                table.short[len(table.rows)] = f"line {start + 1 + reader.line_num}, {count}"
            table.rows.append(row := dict[str, str]())
            for key, cell in zip(header, cells + [""] * len(header), strict=False):
                # The group table has some columns under two spellings.
                if key and row.setdefault(key, cell) != cell:
                    raise _twice(path, key)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start + 1 + reader.line_num}: {error}; check its separators and quotes"
        ) from None
    return table


def column_key(name: str) -> str:
    """What :func:`read_table` calls a column."""
    return re.sub(r"[ -]+", "_", name.strip().lstrip("#").strip().lower())


def read_list(path: PathName, column: str | None = None, *, errors: str = "strict") -> list[str]:
    """Words, one or several to a line; or the column ``column``, if the file is a table that has it."""
    lines = [line.partition("#")[0] for line in read_text(path, errors=errors).split("\n")]
    words = [word.strip("\"'") for line in lines for word in re.split(r"[\s,;|]+", line)]
    if column and any(column in _names(re.split(r'[\t,;|"]', line) + line.split()) for line in lines):
        table = parse_table(path, [column], errors=errors)
        # The first cell of a short row cannot have shifted.
        rows = table.rows if next(iter(table.names)) == column else read_table(path, [column], errors=errors)
        words = [row[column] for row in rows]
    return [word for word in words if word]


def read_json(path: PathName) -> Any:
    """The value in a JSON file."""
    try:
        return json.loads(read_text(path), object_pairs_hook=lambda pairs: _unique(path, pairs))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, is not valid JSON ({error.msg}); check its commas and quotes"
        ) from None


def read_yaml(path: PathName) -> Any:
    """The value in a YAML or JSON file. Tabs may indent."""
    import yaml

    text = read_text(path)
    step = min(map(len, re.findall(r"(?m)^ +(?=\S)", text)), default=4)
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(step), text)
    try:
        return yaml.safe_load(re.sub(r"(?m)[ \t]+$|(?<=:)\t+", " ", text))
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}," if mark else ""
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{path}{place} is not valid YAML ({cause}); correct it") from None


def write_tsv(
    path: PathName, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None
) -> Path:
    """Write a BIDS table atomically. None, NaN and a missing cell are ``n/a``; floats keep 6 digits.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which
    :func:`read_table` removes.
    """
    return write_bytes(path, tsv_bytes(rows, columns))


def tsv_bytes(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> bytes:
    """The text that :func:`write_tsv` writes."""
    rows = list(rows)
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def json_bytes(value: Any) -> bytes:
    """The text of a strict JSON file. NumPy values become plain ones, and NaN and infinity null."""
    return (json.dumps(plain(value), indent=2) + "\n").encode()


def plain(value: Any) -> Any:
    """``value`` in the types that strict JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _names(cells: Iterable[str]) -> list[str]:
    return list(map(column_key, cells))


def _is_header(cells: Sequence[str], header: Sequence[str]) -> bool:
    return len(cells) >= len(header) and all(
        column_key(c) == key for c, key in zip(cells, header, strict=False)
    )


def _twice(path: PathName, key: str) -> InputError:
    return InputError(f"{path} has more than one column called {key}; rename or remove one")


def _find_header(path: PathName, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100]):
        if not line.strip(_SEPARATORS) or len(line) > 100_000 or re.fullmatch(r'"?sep=."?\s*', line):
            continue
        if line.startswith("#") and not required:
            continue
        # Spaces separate only where nothing else does and the columns are known, as a title has them too.
        for separator in [s for s in _SEPARATORS[:-1] if s in line] or ["\t", " "]:
            written = [cell.strip() for cell in next(_reader([line], separator))]
            keys = set(_names(written)) - {""}
            if keys and set(_names(required)) <= keys and not (separator == " " and len(required) < 2):
                return number, separator, written
    wanted = f" that names the columns {', '.join(required)}" if required else ""
    raise NoHeaderError(f"{path} has no header line{wanted}; add one, with tabs between the names")


def _unique(path: PathName, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise InputError(f"{path} gives {key!r} two different values; remove one")
    return entries


def _cell(value: Any) -> str:
    value = plain(value)
    if value is None or value == "":
        return _MISSING
    text = repr(float(f"{value:.6g}")) if isinstance(value, float) else re.sub("\r\n?", "\n", str(value))
    return f"'{text}" if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
