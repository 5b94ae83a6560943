"""Find a topology: bundled, in a TOML file, or in a Kira folder."""

import os
from pathlib import Path

from symred.base.errors import InputError, located, unknown
from symred.base.files import read_text
from symred.topology.kira_config import config_folder, read_kira_folder
from symred.topology.model import MAX_FILE_CHARACTERS, Topology
from symred.topology.toml_file import parse_topology

_BUNDLED = Path(__file__).parent / "bundled"


def bundled_topologies() -> list[str]:
    """The names that `load_topology` knows without a file."""
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def load_topology(source: str | os.PathLike[str], family: str | None = None) -> Topology:
    """A family of integrals.

    source: a name from `bundled_topologies`, a TOML file or a Kira folder.
    family: which one, if a Kira folder has several.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a name or a path, found a {type(source).__name__}")
    is_bundled = isinstance(source, str) and source in bundled_topologies()
    path = _BUNDLED / f"{source}.toml" if is_bundled else Path(os.path.expanduser(source))
    if os.path.isdir(path):
        return read_kira_folder(path, family)
    if not os.path.exists(path):
        nearby = [f"{source}.toml"] * os.path.isfile(f"{source}.toml")
        raise unknown("file or bundled topology", os.fspath(source), nearby + bundled_topologies())
    with located(path):
        topology = parse_topology(read_text(path, MAX_FILE_CHARACTERS), path.stem)
        if family not in (None, topology.name):
            raise unknown("family", family, [topology.name])
    is_shadowed = is_bundled and config_folder(Path(source))
    other = load_topology(Path(source), family) if is_shadowed else topology
    if (other.family, other.cuts) != (topology.family, topology.cuts):
        raise InputError(f"{source} is both bundled and a Kira folder; for that, write ./{source}")
    return topology
