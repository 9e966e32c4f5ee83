"""The order of a step. Between its halves, ranks exchange rows and sums."""

from hpcflock.kernels.memory import call, workspace_at


def prepare_step(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    for kernel in (ws.predict, ws.add_positions, ws.add_everyone):
        if kernel:
            call(kernel, address, 0, ws.count)
    return 0


def finish_step(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    for kernel in (ws.sort, ws.meet, ws.update):
        if kernel:
            call(kernel, address, 0, 0)
    ws.count = ws.stop_row - ws.first_row
    ws.step += 1
    if ws.sample_every and ws.step % ws.sample_every == 0:
        call(ws.measure, address, 0, ws.count)
    return 0


def advance_alone(address: int, last_step: int, _b: int) -> int:
    """Many steps on one process. Gives 0 if it needs more room, and can then be run again."""
    ws = workspace_at(address)
    while ws.step < last_step and not ws.failure:
        if not ws.prepared:
            call(ws.prepare, address, 0, 0)
            ws.prepared = 1
        if not call(ws.route, address, 0, 0):
            return 0
        ws.prepared = 0
        call(ws.finish, address, 0, 0)
    return 1
