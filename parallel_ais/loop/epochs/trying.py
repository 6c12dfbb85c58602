"""All ranks share the trials of an engine's set-up, in turns between which the run can stop."""

from collections.abc import Callable
from dataclasses import replace

from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.force_calls import SET_UP, ForceCalls
from parallel_ais.loop.interrupts import Interrupts, for_a_set_up
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.supervisor import Supervisor
from parallel_ais.movers.choice import workload_of
from parallel_ais.movers.trials import Trial, go_on
from parallel_ais.parallel.tasks import share_out_hands
from parallel_ais.parallel.world import World

_PER_SEAT, _ROUNDS = 8, 3
"""A turn has the first number of trials for each seat of a window, about one for each walker of a
ladder. Each trial lasts as long as the second number of short rounds."""


def make_the_trials(
    world: World, builder: ObjectiveBuilder, memory: Memory, interrupts: Interrupts,
    checkpoint: Callable[[], None],
) -> str | None:  # fmt: skip
    """Return why the run must stop, if it must. Only the root's memory and checkpoint are used."""
    problem, workload = builder.problem, workload_of(builder.problem, builder.settings)
    accounts = ForceCalls(world, problem, memory)
    supervisor = Supervisor(world, for_a_set_up(builder.settings.run), interrupts, accounts)
    steps = _ROUNDS * workload.least_steps

    def work(hand: dict[int, Trial]) -> dict[int, Trial | float | None]:
        return world.together(lambda: {n: go_on(hand[n], problem, steps) for n in hand})

    while world.broadcast(bool(memory.trials)):
        orders = supervisor.orders()
        if orders.stop:
            return orders.stop
        if orders.checkpoint:
            world.on_root(checkpoint)
        with accounts.charged_to(SET_UP):
            turn = memory.trials[: _PER_SEAT * workload.seats]
            done = share_out_hands(world, turn, work, lambda _: 1)
        accounts.settle()
        if world.is_root:
            _enter(memory, done)
    return None


def _enter(memory: Memory, done: list[Trial | float | None]) -> None:
    """Enter `done`, which has the outcomes of the first trials in the memory."""
    assert memory.steps is not None
    memory.trials[: len(done)] = [each for each in done if isinstance(each, Trial)]
    for stride in (each for each in done if isinstance(each, float)):
        memory.steps = replace(memory.steps, stride=stride)
