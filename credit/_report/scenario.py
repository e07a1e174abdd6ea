"""What `scenario` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from credit._report.tables import Figure, Tabular
from tape import Estimate

COLUMNS = ("change", "predicted", "unexplained")


@dataclass(frozen=True, eq=False)
class Move:
    """A profit or loss in money: the `change` on repricing, and what the Greeks `predicted`."""

    change: Estimate
    predicted: Estimate

    @property
    def unexplained(self) -> Estimate:
        """The change less the prediction. For one cause alone, that is its convexity."""
        return self.change - self.predicted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Move, Tabular):
    """The holder's profit or loss in a scenario, in all and in parts.

    value: of what is left of the trades afterwards.
    paid: premiums and default payments to the holder on the way, with premium counted as it
        accrues. `change` is the change in value plus this.
    by_cause: a `Move` for each of "date", "defaults", "spreads", "recoveries", "correlations"
        and "rates" that changed, taken alone. "interaction" is what they add together.
    by_trade: a `Move` for each trade, by label.
    """

    value: Estimate
    paid: float
    by_cause: Mapping[str, Move]
    by_trade: Mapping[str, Move]
    notes: tuple[str, ...]

    _FIELDS = ("trade", "cause", "measure", "mean", "stderr", "low", "high")

    def _rows(self) -> Iterator[tuple[str | float, ...]]:
        """The totals under empty labels, and then the parts."""
        moves: list[tuple[str, str, Move]] = [("", "", self)]
        moves += [("", cause, move) for cause, move in self.by_cause.items()]
        moves += [(label, "", move) for label, move in self.by_trade.items()]
        for label, cause, move in moves:
            for column in COLUMNS:
                figure = getattr(move, column)
                yield label, cause, column, figure.mean + 0.0, figure.stderr, *figure.interval()

    def _figures(self) -> Iterator[Figure]:
        for prefix, move in {"": self, **{f"{c}: ": m for c, m in self.by_cause.items()}}.items():
            for column in COLUMNS:
                yield Figure(prefix + column, "money", getattr(move, column), (), None)

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return "Profit or loss in a scenario", self.notes

    def __repr__(self) -> str:
        lines = [f"{'Scenario':<14}" + "".join(f"{column:>26}" for column in COLUMNS)]
        for name, move in {**self.by_cause, "total": self}.items():
            lines.append(f"{name:<12}" + "".join(f"{getattr(move, c)!s:>26}" for c in COLUMNS))
        return "\n  ".join(lines + [f"Note: {note}" for note in self.notes])
