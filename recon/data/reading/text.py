"""A text file to columns: its encoding, its comments and its separator."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from charset_normalizer import from_bytes
from charset_normalizer.utils import identify_sig_or_bom

from .header import SAMPLE, columns_of, find_header
from .numbers import has_value, is_value
from .shape import times_across
from .table import Column, Options, Row, check_gaps, filled

_LATIN = ["cp1250", "cp1252", "cp1254"]
_OTHERS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# A spreadsheet's #N/A or #REF! in the first column is a cell.
_COMMENT = re.compile(r"\s*(?:#(?!N/?A\b|NV\b|[A-Z/0]+[!?])|%|//)[#%]*")
_TOKEN = re.compile(
    r'"([^"]*)"'
    r"|((?i:date time)\b|\d+[-/.]\d+[-/.]\d+ \d+:\S+"  # a date with its time of day
    r"|[^\s(\[]+ (?:\([^()]*\)|\[[^][]*\])|\S+)"  # a name with its unit
)


def decode(raw: bytes, encoding: str | None) -> str:
    try:
        text = raw.decode(encoding or identify_sig_or_bom(raw)[0] or _detect(raw))
    except UnicodeError as error:
        row = raw[: getattr(error, "start", 0)].count(b"\n") + 1
        raise ValueError(f"row {row} is damaged, or needs another `encoding`: {error}.") from None
    except LookupError:
        raise ValueError(f"`encoding` {encoding!r} is unknown; try 'cp1252'.") from None
    text = text.rstrip("\x1a").replace("\ufeff", "").replace("\N{ZERO WIDTH SPACE}", "")
    if match := _CONTROL.search(text):
        row = text.count("\n", 0, match.start()) + 1
        raise ValueError(
            f"row {row} holds binary data ({match[0]!r}), and this is no Excel, NetCDF, .npz or "
            ".mat file."
        )
    return text


def _detect(raw: bytes) -> str:
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if abs(even - odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    strays = raw.decode(errors="replace").count("\ufffd") - raw.count("\ufffd".encode())
    if not strays or (strays == 1 and re.search(rb"[\xc2\xc3][\x80-\xbf]", raw)):
        return "utf-8"  # a stray byte is then reported
    # A lone µ or é is too little for a detector, which takes it for some other alphabet.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    words = b"\n".join(islice((line for line in raw.splitlines() if not line.isascii()), 200))
    pages = _OTHERS if re.search(rb"[\x80-\xff]{5}", words) else _LATIN + _OTHERS
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "latin-1"


def read_text(raw: bytes, options: Options) -> tuple[list[Column], str]:
    """The columns, and the separator, which is a hint to the decimal mark."""
    text = decode(raw, options.encoding)
    lines = (re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text).split("\n")
    if options.header:  # the titles must not decide on the separator
        lines = [line if k >= options.header else "" for k, line in enumerate(lines, 1)]
    if "\n#" in text:
        lines = _numbered_labels(lines, options)
    separator = max(",\t;| ", key=lambda separator: _merit(lines, separator, options))
    sample = [cells for _, cells in islice(_rows(lines, separator), SAMPLE)]
    at, numeric = find_header(sample, options.time)
    width = max(numeric, default=-1) + 1
    if at is None and options.names is None:
        lines = _uncomment(lines, separator, width)
    if options.dt is not None:  # pandas writes a lone missing value as ""
        lines = ["nan" if line == '""' and width == 1 else line for line in lines]
    columns = columns_of(_rows(lines, separator), options, separator in " \t")

    def doubtful(row: int) -> bool:
        line = lines[row - 1]
        return (width == 1 or bool(line.strip(" "))) and not re.search('[^\\s,;|"]', line)

    if options.dt is not None:
        check_gaps(columns[0].rows, doubtful)
    return columns, separator


def _numbered_labels(lines: list[str], options: Options) -> list[str]:
    """'#1' in a column of labels is one more label. Before a column of numbers, it is a comment."""
    numbered = re.compile(r"#\s?[-+]?\d[\w.:/-]*[,;|\t ]+[-+.\d]")
    rows = [k for k, line in enumerate(lines) if numbered.match(line)]
    if rows and any(re.match(r'[\s"]*[-+.]?\d[\d.:/eE+-]*(?![\w])', line) for line in lines):
        options.notes.append(f"Rows that are commented out were left out: {len(rows)}.")
        return lines
    for k in rows:
        lines[k] = re.sub(r"^#\s?[^,;|\t ]+", r'"\g<0>"', lines[k])
    return lines


def _merit(lines: list[str], separator: str, options: Options) -> tuple[float, bool]:
    """The right separator leaves the digits in whole numbers, with a name above each."""
    rows: list[list[str]] = []
    with suppress(ValueError):
        rows += (cells for _, cells in islice(_rows(lines, separator), SAMPLE))
    if turned := bool(times_across(rows, options.time)):
        rows = [row for row in rows if has_value(row[1:])]
    at, numeric = find_header(rows, options.time)
    if at is not None and has_value(rows[at][numeric[-1] + 1 :][:1]):
        at = None  # a setting beside the numbers, which spaces have moved over them
    body = rows[0 if at is None else at + 1 :]
    cells = [cell for row in body[-20:] for cell in row]
    digits = [sum(map(str.isdigit, cell)) for cell in cells]
    share = sum(n for n, cell in zip(digits, cells, strict=True) if is_value(cell))
    names = len(options.names or ()) or (0 if at is None else filled(rows[at]))
    fits = turned or 0 < len(numeric) <= names <= max(map(len, rows[at:]))
    # In a transposed table, a title that spaces split would pass for one more series.
    clash = 0.01 * (separator == options.decimal) + 0.05 * (turned and separator == " ")
    return share / max(sum(digits), 1) + 0.4 * fits - clash, any(has_value(r[1:]) for r in body)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that hold something, each with the number of its line."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if line.lstrip()[:1] in "#%/" and _COMMENT.match(line):
            continue
        if separator == " ":
            plain = not re.search(r'[":(\[]|time', line, re.IGNORECASE)
            cells = line.split() if plain else [a or b for a, b in _TOKEN.findall(line)]
        elif '"' in line:
            cells = _quoted(number, line, numbered, separator)
        else:
            cells = line.split(separator)
        if cells and (cells[0].strip() or filled(cells)):
            yield number, cells


def _quoted(number: int, line: str, rest: Iterator[tuple[int, str]], separator: str) -> list[str]:
    """A row with quotes, which may run on over the next lines."""

    def source() -> Iterator[str]:
        yield line
        for _, more in rest:
            # A stray quote in a note would swallow the rows up to the next one.
            if sum(map(is_value, more.split(separator))) > 1:
                break
            yield " " + more
        raise csv.Error

    try:
        return next(csv.reader(source(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise ValueError(f"row {number} opens a quote that is not closed.") from None


def _uncomment(lines: list[str], separator: str, width: int) -> list[str]:
    """NumPy and gnuplot write the names as a comment, just above the numbers."""
    lines = lines.copy()
    for k, line in enumerate(lines):
        if match := _COMMENT.match(line):
            with suppress(ValueError):
                for _, cells in _rows([line[match.end() :]], separator):
                    if filled(cells) == width and not all(map(is_value, cells)):
                        lines[k] = line[match.end() :]
        elif line.strip():
            break
    return lines
