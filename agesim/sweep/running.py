"""Filling a journal with the chunks that it lacks."""

import contextlib

from agesim.numerics.aliases import Progress
from agesim.solver.problem import PreparedProblem
from agesim.sweep.cluster import compute_on_cluster, connected
from agesim.sweep.compute import Computer
from agesim.sweep.cores import available_cores
from agesim.sweep.journal import Journal
from agesim.sweep.plan import Plan
from agesim.sweep.points import Shard
from agesim.sweep.pool import compute_here
from agesim.sweep.request import Workforce


def complete(
    journal: Journal,
    plan: Plan,
    problem: PreparedProblem,
    shard: Shard | None,
    workforce: Workforce,
    progress: Progress | None,
) -> None:
    shard = shard or Shard()
    numbers = shard.chunks(plan.layout.chunk_count)
    missing, wanted = journal.missing(numbers), plan.layout.points_in(shard)
    done = journal.work().points
    if done == wanted:
        return
    with contextlib.ExitStack() as stack:
        if workforce.scheduler is None:
            computer = Computer(plan, problem)
            computer.compile()  # or each worker would wait for it, without a word
            jobs = min(workforce.jobs or available_cores(), len(numbers))
            chunks = compute_here(computer, missing, jobs)
        else:
            chunks = compute_on_cluster(stack.enter_context(connected(workforce.scheduler)), plan, missing)
        for chunk in stack.enter_context(contextlib.closing(chunks)):
            journal.add(chunk)
            done += len(plan.layout.span(chunk.number))
            if progress:
                progress(done / wanted)
