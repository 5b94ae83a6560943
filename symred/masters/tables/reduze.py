"""Reduze's reduction files, rewritten as Kira would have exported them.

Reduze labels an integral by its family, then t, id, r and s, and then its indices. Those four
numbers follow from the indices, so a label that is misread cannot pass.
"""

import re
from pathlib import Path

from symred.algebra.parser import NAME
from symred.base.errors import InputError

_EXPORTED = re.compile(
    rf'\bINT\s*[\[(]\s*"?({NAME})"?\s*,((?:[-\d\s,]|[\[{{][-\d\s,]*[\]}}])*)[\])]'
)
_NATIVE = re.compile(rf"(?m)^[ \t]*({NAME})((?:[ \t]+-?\d+){{5,}})[ \t]*$")
_SECTOR_FILE = re.compile(rf"reduction_({NAME})_[0-9]+_([0-9]+)")


def sector_files(folder: Path) -> dict[tuple[str, int], Path]:
    """The files of a job's `reductions` folder, by family and sector. The job's own will do."""
    for place in filter(Path.is_dir, (folder / "reductions", folder)):
        matches = ((_SECTOR_FILE.fullmatch(path.name), path) for path in sorted(place.iterdir()))
        if files := {(match[1], int(match[2])): path for match, path in matches if match}:
            return files
    raise InputError("the folder has no files reduction_FAMILY_t_id of Reduze; name the table")


def is_native(text: str) -> bool:
    """Whether the text is in the layout of Reduze's own files, and not in one of its exports."""
    return bool(_NATIVE.search(text)) and not _EXPORTED.search(text)


def in_kira_layout(text: str) -> str:
    """Any other text stays as it is."""
    if _EXPORTED.search(text):
        text = _EXPORTED.sub(_integral, text).strip()
        is_maple = text.startswith("[")
        return (
            "{" + text.rstrip(";:")[1:].replace("=", "->").removesuffix("]") + "}"
            if is_maple
            else text
        )
    if not _NATIVE.search(text):
        return text
    if ";" not in text and not _NATIVE.sub("", text).strip():  # a list of masters
        return _NATIVE.sub(_integral, text)
    *equations, rest = text.split(";")
    if rest.strip():
        raise InputError("the last ';' is missing: is the file cut short?")
    return "\n\n".join(map(_equation, equations))


def _integral(match: re.Match[str]) -> str:
    numbers = [int(n) for n in re.findall(r"-?\d{1,9}", match[2])]
    short = re.fullmatch(r"\s*[\[{][^\]}]*[\]}]\s*", match[2])
    n = numbers if short else numbers[4:]
    lines = [k for k, index in enumerate(n) if index > 0]
    dots = sum(n[k] for k in lines)
    if not n or not (
        short or numbers[:4] == [len(lines), sum(2**k for k in lines), dots, dots - sum(n)]
    ):
        raise InputError(f"in '{match[0].strip()[:80]}', t, id, r and s do not fit the indices")
    return f"{match[1]}[{','.join(map(str, n))}]"


def _equation(text: str) -> str:
    """Lines of integrals, each followed by its coefficient, whose sum is zero."""
    matches = list(_NATIVE.finditer(text))
    if text[: matches[0].start() if matches else None].strip():
        raise InputError(f"expected an integral, found '{text.strip()[:60]}'")
    ends = [match.start() for match in matches[1:]] + [None]
    return "\n".join(
        f"{_integral(match)}*({''.join(text[match.end() : end].split())})"
        for match, end in zip(matches, ends, strict=False)
    )
