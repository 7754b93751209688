"""Cuts the log of a series at other positions afterwards, and checks each state on the host."""

import itertools
from collections.abc import Iterator, Sequence
from random import Random

from .disk import Keep
from .host import Host, write_image
from .series import Series
from .survey import survey


def choose_positions(
    series: Series, phases: Sequence[str], count: int, random: Random
) -> list[int]:
    """Chooses different positions, as evenly from each of these phases as the log allows."""
    log = [series.phase(position) for position in range(series.disk.position + 1)]
    by_phase = [[at for at, phase in enumerate(log) if phase == one] for one in phases]
    for positions in by_phase:
        random.shuffle(positions)
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*by_phase))
    chosen = [position for position in in_turn if position is not None][:count]
    assert len(chosen) == count, f"the log has only {len(chosen)} positions; make more cuts"
    return chosen


def replay(series: Series, positions: list[int], keep: Keep) -> Iterator[str]:
    """Gives the faults that a cut at each of these positions would have caused."""
    for position, medium in series.disk.replay(positions):
        kept = keep(medium.unflushed)
        with Host(series.plant) as host:
            try:
                host.load(medium.flushed, kept)
                faults = series.judge(survey(series.plant, host).found, position)
            except AssertionError as error:
                faults = [str(error)]
            log = host.log.read_text() if host.log.exists() else ""
        if "panicked" in log:
            faults.append("modrack panicked")
        if faults:
            # The timing differs in each run, so only the image can repeat the fault.
            image = series.plant.config.with_name(f"cut-{position}.img")
            write_image(image, medium.flushed, kept)
            where = f"position {position}, during {series.phase(position)}"
            yield "\n".join([f"{where}, saved as {image}", *faults, log])
