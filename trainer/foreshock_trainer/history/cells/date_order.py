"""Day or month first. The dates settle it, or the user does; it is never guessed."""

from collections.abc import Sequence

import numpy as np

from foreshock_agent.errors import InputError
from foreshock_agent.times import format_time
from foreshock_kernels.arrays import Ints
from foreshock_trainer.history.cells.stamps import Stamps

ORDERS = ("dmy", "mdy")

Dated = Sequence[tuple[Stamps, Ints]]  # stamps, with their row numbers


def shown_order(source: str, dated: Dated) -> str | None:
    """The one order in which every date of a file exists, if there is just one."""
    misfits = {order: first_misfit(dated, order) for order in ORDERS}
    if all(misfits.values()):
        raise InputError(
            f"{source}: the date in row {misfits['mdy']} has the day first, and the one in row "
            f"{misfits['dmy']} the month. Write all dates one way; --date-order cannot suit both."
        )
    possible = [order for order in ORDERS if misfits[order] is None]
    if _year_is_first(dated, possible):
        return "ymd"
    return possible[0] if len(possible) == 1 else None


def first_misfit(dated: Dated, order: str) -> int | None:
    """The first row whose date does not exist in this order."""
    for stamps, rows in dated:
        misfits = np.flatnonzero(np.isnan(stamps.in_order(order)) & ~np.isnan(stamps.wall))
        if len(misfits):
            return int(rows[misfits[0]])
    return None


def refuse_if_ambiguous(source: str, dated: Dated) -> None:
    for stamps, rows in dated:
        readings = [stamps.in_order(order) for order in ORDERS]
        for index in np.flatnonzero(np.abs(readings[0] - readings[1]) > 0)[:1]:
            day_first, month_first = (str(format_time(wall[index], "utc"))[:10] for wall in readings)
            raise InputError(
                f"{source}, row {rows[index]}: the date could be {day_first} (day first) or {month_first} "
                "(month first), and no other date settles it. Give --date-order dmy or --date-order mdy."
            )


def _year_is_first(dated: Dated, others: Sequence[str]) -> bool:
    """In 24/03/13, 24/03/14 and so on, any other order makes each day a year."""
    if not all("ymd" in stamps.by_order for stamps, _ in dated) or first_misfit(dated, "ymd"):
        return False
    days = {
        order: np.unique(np.concatenate([stamps.in_order(order) for stamps, _ in dated]) // 86400)
        for order in ("ymd", *others)
    }
    steps = {order: np.nanmedian(np.diff(found)) for order, found in days.items() if np.isfinite(found).sum() > 1}
    return steps.get("ymd") == 1 and all(steps.get(order, 0) > 360 for order in others)
