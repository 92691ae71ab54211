"""How many more commands of one action an asset will take: a token bucket."""

import msgspec

BURST = 200  # enough to label every alarm that an asset remembers in one go
REFILL_SECONDS = 60.0  # faster than any operator keeps up, and a looping script then adds under 1 MB a day


class Allowance(msgspec.Struct, array_like=True):
    """It is saved with the agent's state and runs on the journal's clock, so a replay refuses the same commands."""

    left: float = BURST
    counted_at: float = 0.0

    def take(self, now: float) -> bool:
        """Use one up, if there is one."""
        elapsed = max(now - self.counted_at, 0.0)
        self.left = min(self.left + elapsed / REFILL_SECONDS, BURST)
        self.counted_at = now
        if self.left < 1:
            return False
        self.left -= 1
        return True
