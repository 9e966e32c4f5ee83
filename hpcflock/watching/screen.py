"""The loop that draws a directory again and again."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live

from hpcflock.campaigns.stored.index import is_campaign
from hpcflock.campaigns.stored.status import SUBMITTED_JOB, status
from hpcflock.initial.earlier_step import RECOMPUTING
from hpcflock.progress import Progress
from hpcflock.storage.claim import writer_progress
from hpcflock.storage.manifest import names_in
from hpcflock.storage.previews import PATIENCE
from hpcflock.watching.campaign_view import CampaignView
from hpcflock.watching.chart import plain_text
from hpcflock.watching.run_view import RunView
from hpcflock.watching.words import in_words

_PAUSE_SECONDS = 1.0
# Of one core, which the run may need.
_SHARE_OF_TIME = 0.02
_LEAST_ROWS, _MOST_ROWS, _MOST_COLUMNS = 8, 120, 400
_IN_ASCII = str.maketrans("→↗↑↖←↙↓↘·●│┤└─█", r">/^\</v\.o|++-#") | dict.fromkeys(range(0x2801, 0x2900), "*")


def watch(directory: Path, observable: str | None, once: bool) -> None:
    console, log = Console(highlight=False), Progress()
    view = CampaignView(directory, observable) if is_campaign(directory) else RunView(directory, observable)

    def look(patience: float) -> tuple[bool, RenderableType]:
        # Asked first, so that the last picture has all that was stored in the end.
        goes_on = _goes_on(directory)
        view.fetch(patience)
        return goes_on, _picture(directory, view, status(directory), console)

    goes_on, picture = look(PATIENCE if once else _PAUSE_SECONDS)
    if once or not goes_on:
        console.print(picture)
        return
    with suppress(KeyboardInterrupt), Live(picture, console=console, auto_refresh=False) as live:
        pause = _PAUSE_SECONDS
        while goes_on:
            if not console.is_terminal and log.is_due():
                console.print(picture)
            until = time.monotonic() + pause
            while (left := until - time.monotonic()) > 0 and _goes_on(directory):
                time.sleep(min(left, _PAUSE_SECONDS))
            started = time.process_time()
            goes_on, picture = look(_PAUSE_SECONDS)
            live.update(picture, refresh=True)
            # One costly picture, as of a new checkpoint, does not make the next one wait long.
            pause = max(_PAUSE_SECONDS, min(2 * pause, (time.process_time() - started) / _SHARE_OF_TIME))


def _goes_on(directory: Path) -> bool:
    if any(
        writer_progress(each, names_in(each)) is not None for each in (directory, directory / RECOMPUTING)
    ):
        return True
    # Unless it has ended, SLURM is going to start it, or start it again.
    return SUBMITTED_JOB in names_in(directory) and not any(map(status(directory).get, ("done", "failed")))


def _picture(
    directory: Path, view: RunView | CampaignView, found: dict[str, Any], console: Console
) -> RenderableType:
    if isinstance(view, RunView):
        # A preview is newer than the run's last word.
        found = found | {"step": max(found["step"], view.step)}
    state, work, *_ = in_words(found)
    heading = [plain_text(state, "bold"), plain_text(f"{work}, in {directory}")]
    heading += [plain_text(f"failed: {each['error']}", "red") for each in found["failures"][:1]]
    rows = min(max(console.height - len(heading) - 1, _LEAST_ROWS), _MOST_ROWS)
    lines = [*heading, *view.draw(found, min(console.width, _MOST_COLUMNS), rows, console)]
    if console.options.ascii_only:
        for line in lines:
            line.plain = line.plain.translate(_IN_ASCII).encode("ascii", "replace").decode()
    return Group(*lines)
