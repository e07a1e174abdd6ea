"""The rules of a checkpoint that is not wholly recorded, each pinned to the state of its call."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.body import Body, BodyWindow, GuardFailed
from .absorbing import zero_where_unseeded
from .call import Call, Function, off_tape
from .pinned import Pinned, Probe
from .rules import KINDS, Kind, Rule, rule_values
from .state import State

Registered = Callable[[], tuple[Function | None, Function | None]]


@dataclass(frozen=True)
class _Applied:
    rule: Rule
    after_body: bool  # whether the body must run first, to store what the rule reads

    def __call__(self, values: Sequence[Any], wanted: Sequence[bool] | None = None) -> list[Any]:
        if self.after_body:
            self.rule.call.run(values[: self.rule.arity])
        return self.rule(values, wanted)


class PinnedRules:
    """`record_call(call, operands)` makes a node, as a rule must where a sweep is recorded."""

    def __init__(
        self,
        call: Call,
        values: list[Any],
        results: list[Any],
        body: Pinned | None,
        registered: Registered,
        record_call: Callable[[Call, list[Any]], list[Any]],
    ) -> None:
        self._call, self._values, self._results = call, values, results
        self._body, self._registered, self._record_call = body, registered, record_call
        self._rules: dict[Kind, Pinned] = {}
        # A rule recorded as a function of its seeds alone, which no change of state can affect.
        self._in_seeds: dict[Kind, tuple[Body, list[Any]] | None] = {}

    def pin(self, rule: Rule, *, after_body: bool, replayed: bool) -> None:
        """To be called just after the body, so that the rule sees what the body left."""
        state = State([rule.function, *self._call.objects], thorough=replayed)
        probes: list[Probe] = []
        if not (state.is_complete if replayed else state.is_restorable):
            seeds = rule.trial_seeds(self._values, self._results)
            probes, self._in_seeds[rule.kind] = self._try_out(
                rule, state, seeds, records=not replayed
            )
        if after_body and self._body is not None:
            state = self._body.state
        name = f"The {rule.kind} of {self._call.name}"
        function = _Applied(rule, after_body)
        self._rules[rule.kind] = Pinned(name, function, state, probes, writes=after_body)

    def _try_out(
        self, rule: Rule, state: State, seeds: list[Any], *, records: bool
    ) -> tuple[list[Probe], tuple[Body, list[Any]] | None]:
        """Run a rule while its state is still right. A fault is left for the sweep to raise."""
        known = [*self._values, *self._results]
        if records:
            with state.restored(), np.errstate(all="ignore"), suppress(Exception):
                with BodyWindow(None) as window:
                    found = rule([*known, *map(window.argument, seeds)])
                return [([*known, *seeds], list(map(plain, found)))], window.finish(found)
        with state.restored(), np.errstate(all="ignore"), off_tape(), suppress(Exception):
            return [([*known, *seeds], rule([*known, *seeds]))], None
        return [], None

    def find(self, kind: Kind) -> Pinned | None:
        """A rule registered after the call is accepted if the body's state has not moved on."""
        if kind not in self._rules and (late := self._registered()[KINDS.index(kind)]):
            body = self._body
            if body is None or (body.state.is_complete and not body.state.changes()):
                rule = Rule(self._call, kind, late, len(self._values))
                self.pin(rule, after_body=False, replayed=True)
        return self._rules.get(kind)

    def apply(
        self,
        kind: Kind,
        operands: Sequence[Any],
        results: Sequence[Any],
        seeds: Sequence[Any],
        wanted: Sequence[bool] | None = None,
    ) -> list[Any]:
        values, seeds = rule_values(operands, results, seeds, kind)
        found = self._applied(kind, values, seeds, wanted)
        pairs = zip(found, wanted or [True] * len(found), strict=True)
        return [zero_where_unseeded(each, seeds) if flag else None for each, flag in pairs]

    def _applied(
        self, kind: Kind, values: list[Any], seeds: list[Any], wanted: Sequence[bool] | None
    ) -> list[Any]:
        pinned, actives = self._rules[kind], [each for each in values if isinstance(each, Active)]
        if not actives and (recorded := self._in_seeds.get(kind)):
            with suppress(GuardFailed):
                return recorded[0](*seeds, *recorded[1])
        function = functools.partial(pinned.function, wanted=wanted)
        if not actives:
            with off_tape():
                return pinned.revisit(lambda: function(values))
        # The rule becomes a checkpoint of its own, since it too may be outside code.
        name = f"{self._call.name}.{kind}"
        derived = Call(name, (function, None, None), [values], {}, self._call.blocks)
        derived.roots, derived.is_rule = list(pinned.state.roots), True
        return pinned.revisit(lambda: self._record_call(derived, actives))
