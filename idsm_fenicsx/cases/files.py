"""The files that a case names."""

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..inputs.readings.recording import matching_files
from ..support.parallel import Comm, shared
from ..support.reporting import collected_warnings, repeat_on_all
from .schema import CaseFile
from .user_models import model_file


def read_once[T](comm: Comm, work: Callable[[], T]) -> T:
    """Read on one rank, and give every rank the answer, the warnings or the error."""
    with collected_warnings() as said:
        answer = shared(comm, work)
    repeat_on_all(comm, said)
    return answer


def beside(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def split_variable(folder: Path, name: str) -> tuple[Path, str | None]:
    """`file.mat:variable`, unless a file has that whole name."""
    file, colon, variable = name.rpartition(":")
    if not colon or beside(folder, name).exists():
        return beside(folder, name), None
    return beside(folder, file), variable


def named_files(file: CaseFile, folder: Path) -> list[Path]:
    data, electrodes, optodes = file.data, file.electrodes, file.optodes
    names: list[object] = [
        file.domain.mesh,
        *(data.files if data else ()),
        *(each.file for each in file.logs),
        file.protocol.currents,
    ]
    names += [
        electrodes and electrodes.positions,
        electrodes and electrodes.heights,
        optodes and optodes.sources,
        optodes and optodes.detectors,
    ]
    paths = [model_file(file.model.name, folder)]
    for name in names:
        if isinstance(name, str):
            try:
                paths += matching_files(split_variable(folder, name)[0])
            except InputError:
                continue  # reading it will say so
    return [each for each in paths if each is not None]
