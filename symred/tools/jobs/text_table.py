"""Tables of numbers as people save them: any usual separator, with titles, headers and comments."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from symred.base.errors import InputError, warn
from symred.base.files import open_text
from symred.base.numbers import NUMBER

_COMPLEX = rf"[-+]?{NUMBER}(?:j|[-+]{NUMBER}j)"
_NUMBER = re.compile(rf"[-+]?{NUMBER}|{_COMPLEX}|\({_COMPLEX}\)")
_NOT_FINITE = re.compile(r"(?i)[-+]?(nan|inf|infinity)")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")  # 1,234 has two readings
# A spreadsheet's #DIV/0! or #N/A is a broken cell, not a comment.
_COMMENT = re.compile(r"((?<!#)#(?![A-Z/0]+[!?]|N/A|#+[,;\t])|(?<!\S)(!|%|//)).*")
# So is its translation, such as #NV, at the start of a row.
_BROKEN_FIRST_CELL = re.compile(r"#[^\s\d.,;|+-][^\s,;|]*[,;\t|] *[-+]?\.?[0-9]")
_LIKE_A_NUMBER = re.compile(r"(?!1/[A-Za-z])[-+(]*[.,]?[0-9]")  # but not the unit 1/GeV
_MISSING = re.compile(
    r"(?i)|[-+]?(nan|inf|infinity)|<?n[./]?a\.?>?|null|none|missing|--?|[.?*–—]+|#.*"
)
# A line under a header, as in Markdown.
_RULE = re.compile(r"[-=_:+|,;\s]*[-=_]{3}[-=_:+|,;\s]*")

Choose = Callable[[list[list[str]]], list[int] | None]


class TextTable:
    """One pass over the file finds its layout and checks every cell; `rows` then streams them.

    choose: gets the `headers`, and gives the columns to read, or None for all.
    count, columns: how many rows of numbers the file has, and how many cells each has.
    """

    def __init__(self, path: Path, choose: Choose) -> None:
        self._path, self._separator = path, ""
        self._above: list[str] = []  # the lines before the first row
        self.count, self.columns, self.is_complex = 0, 0, False
        self._find_numbers()
        skipped = self._find_first_row(choose)
        self._chosen = choose(self.headers)
        if skipped := skipped + self._check_rows():
            more = f" (and {len(skipped) - 1} more)" * (len(skipped) > 1)
            warn(f"{path}: line {skipped[0]}{more} has no numbers, and is not counted as a point")

    @property
    def headers(self) -> list[list[str]]:
        """The lines above the numbers that could name the columns, the nearest first."""
        lines = map(self._as_header, reversed(self._above))
        return [cells for cells in lines if len(cells) == self.columns]

    def rows(self) -> Iterator[list[str]]:
        """The cells, spelt as Python reads numbers."""
        return (
            [_plain(c) for _, c in self._chosen_cells(cells)]
            for _, cells in self._raw_rows()
            if cells
        )

    def _check_rows(self) -> list[int]:
        """Count the rows, and refuse a cell that is no number or could be read in two ways.

        Returns the numbers of the lines among the rows that have only separators.
        """
        skipped, empty = list[int](), list[int]()
        marks: set[str] = set()  # decimal commas, decimal points, and the j of complex numbers
        ambiguous, is_numbered = None, False
        for number, cells in self._raw_rows():
            if not cells:
                empty.append(number)
                continue
            skipped += empty  # those at the end move no result
            empty.clear()
            self.count += 1
            is_numbered |= self.count == 1 and cells == list(map(str, range(len(cells))))
            if len(cells) != self.columns:
                raise InputError(
                    f"line {number} has {len(cells)} columns, but the table has {self.columns}"
                )
            for column, cell in self._chosen_cells(cells):
                if not _is_number(cell):
                    raise InputError(
                        f"line {number}, column {column}: '{cell[:40]}' is not a finite number"
                    )
                if _GROUPED.fullmatch(cell):
                    ambiguous = ambiguous or f"line {number}: '{cell}'"
                else:
                    marks.update(mark for mark in ",.j" if mark in cell)
        if (ambiguous and "," not in marks) or {",", "."} <= marks:
            raise InputError(
                f"{ambiguous or 'a comma'} could be a decimal comma or a thousands separator; "
                "save the table with decimal points and no grouping"
            )
        if is_numbered and marks:
            raise InputError("the first row, 0 1 2 …, could be a header; remove it, or write 0.0")
        self.is_complex = "j" in marks
        return skipped

    def _chosen_cells(self, cells: list[str]) -> Iterator[tuple[int, str]]:
        """Those of a row that are to be read, with their columns counted from 1."""
        return ((k + 1, cells[k]) for k in self._chosen or range(len(cells)))

    def _lines(self) -> Iterator[str]:
        with open_text(self._path) as file:
            yield from (line.replace("−", "-").strip("\ufeff\x1a\n") for line in file)

    def _find_numbers(self) -> None:
        """The first line that is mostly numbers fixes the separator and the columns."""
        for line in self._lines():
            text = _without_comment(line)
            marks = (mark for mark in ";\t|" if mark in text.strip())
            self._separator = next(marks, "," if "," in text else "")
            cells = self._split(text, self._separator)
            numeric = sum(bool(_is_number(cell) or _NOT_FINITE.fullmatch(cell)) for cell in cells)
            if 2 * numeric > len(cells) or numeric > 3:
                self.columns = len(cells)
                return
            self._above.append(line)
        raise InputError("found no rows of numbers")

    def _find_first_row(self, choose: Choose) -> list[int]:
        """Rows with broken cells may precede that line. They must not pass for titles, or every
        result would belong to another row. Returns the numbers of the lines that stay in doubt:
        text or empty cells below the header, such as units."""
        headers = enumerate(map(self._as_header, self._above), 1)
        named = (k for k, cells in headers if len(cells) == self.columns and choose([cells]))
        header, doubtful = max(named, default=0), []
        for k in range(header, len(self._above)):
            cells = self._split(text := _without_comment(self._above[k]), self._separator)
            is_in_table = header or len(cells) == self.columns
            if (is_in_table and any(map(_LIKE_A_NUMBER.match, cells))) or (
                cells and all(_is_number(cell) or _MISSING.fullmatch(cell) for cell in cells)
            ):
                del self._above[k:]
                break
            if header and text.strip() and not _RULE.fullmatch(text):
                doubtful.append(k + 1)
        return doubtful

    def _raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        """With their lines' numbers, but for blank lines, comments and repeats of the header. A row
        of separators alone has no cells."""
        above = set(self._above)
        for number, line in itertools.islice(enumerate(self._lines(), 1), len(self._above), None):
            if (text := _without_comment(line)).strip() and line not in above:
                yield number, self._split(text, self._separator)

    def _as_header(self, line: str) -> list[str]:
        return self._split(line.lstrip("#!%/ "), self._separator)

    @staticmethod
    def _split(line: str, separator: str) -> list[str]:
        if not separator:
            return [cell.strip('"') for cell in line.split()]
        try:
            cells = [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            ]
        except csv.Error as error:
            raise InputError(f"cannot split a line: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        return cells


def _without_comment(line: str) -> str:
    return line if _BROKEN_FIRST_CELL.match(line) else _COMMENT.sub("", line)


def _plain(cell: str) -> str:
    return cell.replace(",", ".").replace("D", "e").replace("d", "e")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))
