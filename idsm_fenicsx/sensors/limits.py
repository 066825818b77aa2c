"""What very many readings will cost, said before the work begins."""

from mpi4py import MPI

from ..errors import InputError
from ..support.parallel import Comm, machine_memory, shared
from ..support.reporting import warn

# From benchmarks/growth.py, with 128 electrodes and 150 experiments, on one core.
# Every rank holds all the readings.
MANY_READINGS, BYTES_PER_READING, SECONDS_PER_READING = 20_000, 1.7e5, 2e-3


def announce_cost(comm: Comm, count: int, subject: str) -> None:
    """Warn of minutes, and refuse what the memory cannot hold. Collective."""
    memory, minutes = BYTES_PER_READING * count, SECONDS_PER_READING * count / 60
    names = comm.allgather(MPI.Get_processor_name())
    if memory > (available := shared(comm, machine_memory) / max(map(names.count, names))):
        raise InputError(
            f"{subject} need about {memory / 1e9:.0f} GB on each rank, which has "
            f"{available / 1e9:.0f}. Use fewer of them, or fewer ranks on a machine."
        )
    if count > MANY_READINGS:
        warn(f"{subject} may take {minutes:.0f} minutes, and {memory / 1e9:.0f} GB on each rank.")
