"""When a route whose tightening is costly, and seldom moves a bound, may tighten."""

from basketwatch.market.times import SECOND

IDLE_AFTER = SECOND // 10
SURVEY_EVERY = 10 * SECOND
HURRY_EVERY = SECOND
SURVEY_STEPS = 2_000


class Pace:
    """Grants one survey's steps when the book is idle, when it has long not been, or when an alert waits."""

    def __init__(self) -> None:
        self.allowance = 0.0
        self.last_quote = 0
        self._next_survey = self._next_hurry = 0

    def due(self) -> int:
        return min(self.last_quote + IDLE_AFTER, self._next_survey)

    def advance(self, now: int) -> None:
        if now >= self.due():
            self.allowance, self._next_survey = SURVEY_STEPS, now + SURVEY_EVERY

    def hurry(self, now: int) -> bool:
        if now < self._next_hurry:
            return False
        self.allowance, self._next_hurry = SURVEY_STEPS, now + HURRY_EVERY
        return True
