"""Independent jobs, each done by one rank alone."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from .parallel import Comm, together
from .reporting import progress_bar

_teams: list[int] = []  # for each sharing that is under way, its ranks on this machine


def ranks_here(comm: Comm) -> int:
    """How many share this machine's memory, with those that are at other jobs. Collective."""
    name = MPI.Get_processor_name()
    return max([comm.allgather(name).count(name), *_teams])


def shared_out[T](comm: Comm, work: Callable[[int], T], count: int, label: str) -> list[T]:
    """`work` for each index below `count`. Every rank gets all the answers, in order. Collective.

    Jobs differ much in length, so the ranks of one machine each take the next that is free.
    """
    machine = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
    leader = machine.bcast(comm.rank)
    mine = np.flatnonzero(np.resize(comm.allgather(leader), count) == leader).tolist()
    window = MPI.Win.Allocate_shared(8 * (machine.rank == 0), 8, comm=machine)
    if machine.rank == 0:
        np.frombuffer(window.tomemory(), dtype=np.int64)[:] = 0
    machine.Barrier()
    # A lock that is asked for would wait until rank 0 has ended its own job, and calls MPI again.
    window.Lock_all(MPI.MODE_NOCHECK)

    def take(steps: int) -> int:
        taken = np.zeros(1, dtype=np.int64)
        window.Fetch_and_op(np.full(1, steps, dtype=np.int64), taken, 0)
        window.Flush(0)
        return int(taken[0])

    def do() -> dict[int, T]:
        answers = {}
        with progress_bar(label, len(mine)) as bar:
            while (turn := take(1)) < len(mine):
                try:
                    answers[mine[turn]] = work(mine[turn])
                except BaseException:
                    take(count)  # so that the others start no more
                    raise
                bar.update(turn + 1 - bar.n)
        return answers

    def free() -> None:
        window.Unlock_all()
        window.Free()
        machine.Free()

    _teams.append(machine.size)
    try:
        parts = comm.allgather(together(comm, do))
    except Exception:  # every rank has it; an interrupt may be one rank's, and must not wait
        free()
        raise
    finally:
        _teams.pop()
    free()
    merged = {index: answer for part in parts for index, answer in part.items()}
    return [merged[index] for index in range(count)]
