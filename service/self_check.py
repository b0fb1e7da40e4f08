"""Compares every handoff prediction with what follows it, by the rule of `tracking_core.scoring`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from service.messages.headings import Headings
from tracking_core import Estimates, Outcome

# A mobile is forgotten after between one and two times this many reports, none of them its own.
REPORTS_PER_GENERATION = 100_000
# Holds the longest horizon at GSM's two reports a second. Only a stuck clock gives more.
MAX_OPEN_PREDICTIONS = 2048

_Prediction = tuple[float, float, int, str]  # time, probability, likeliest target, serving cell


@dataclass
class Verdicts:
    """Sums over the predictions whose outcome has become known."""

    predictions: int = 0
    handoffs: int = 0  # those that a handoff followed within the horizon
    hits: int = 0  # those whose handoff went to the likeliest target
    squared_error: float = 0.0


class SelfCheck:
    def __init__(self) -> None:
        # Each mobile's open predictions, oldest first. All have the same serving cell.
        self._open: dict[str, list[_Prediction]] = {}
        self._older: dict[str, list[_Prediction]] = {}
        self._reports = 0

    def __len__(self) -> int:
        """The number of mobiles held."""
        return len(self._open) + len(self._older)

    def add(self, headings: Headings, columns: Estimates) -> Verdicts:
        """Judge earlier predictions by this batch, and open those that it brings."""
        if self._reports >= REPORTS_PER_GENERATION:
            self._open, self._older, self._reports = {}, self._open, 0
        self._reports += len(headings.time_s)
        verdicts, held, horizon_s = Verdicts(), self._open, columns.horizon_s
        stays, squared_error = 0, 0.0
        rows = zip(
            headings.mobile_ids,
            headings.time_s.tolist(),
            headings.serving_cells,
            columns.handoff_probability.tolist(),
            columns.next_cell[:, 0].tolist(),
            strict=True,
        )
        for mobile, time_s, cell, probability, target in compress(
            rows, (columns.outcome == Outcome.ACCEPTED).tolist()
        ):
            waiting = held.get(mobile)
            if waiting is None:
                waiting = held[mobile] = self._older.pop(mobile, [])
            if waiting and (time_s < waiting[-1][0] or len(waiting) >= MAX_OPEN_PREDICTIONS):
                waiting.clear()
            while waiting and waiting[0][0] + horizon_s < time_s:
                expired = waiting.pop(0)
                if waiting:  # Otherwise no report fell within its horizon, and the outcome is unknown.
                    stays += 1
                    squared_error += expired[1] * expired[1]
            if waiting and waiting[0][3] != cell:
                _judge_handoff(waiting, cell, columns.cell_ids, verdicts)
                waiting.clear()
            waiting.append((time_s, probability, target, cell))
        verdicts.predictions = verdicts.handoffs + stays
        verdicts.squared_error += squared_error
        return verdicts


def _judge_handoff(
    predictions: Sequence[_Prediction], cell: str, cell_ids: Sequence[str], verdicts: Verdicts
) -> None:
    verdicts.handoffs += len(predictions)
    for _, probability, target, _ in predictions:
        verdicts.hits += target >= 0 and cell_ids[target] == cell
        verdicts.squared_error += (1 - probability) ** 2
