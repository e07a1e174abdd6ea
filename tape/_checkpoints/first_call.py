"""The call of a checkpoint on Actives: record all that can be recorded, and make its node.

The user made one call, so the state must end up as one call on plain values leaves it. A
recording is therefore followed by a plain call only if its own changes can be undone first.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.active import Active, plain, position_of
from .._core.body import Body, BodyWindow
from .._core.errors import TapeError
from .._core.operands import stored_form
from .._core.operation import GUARD, Operation, computed, unpack
from .._core.recording import Recording
from .._core.window import recording_of
from .._numpy.spectral import is_degenerate
from .call import Call, all_agree, is_float, packed
from .iterators import SharedItems
from .outside import OUTSIDE
from .pinned import Pinned, Probe, changed_error
from .pinned_rules import PinnedRules, Registered
from .recorded import AROUND_OUTSIDE, CHECKPOINT
from .rules import KINDS, Kind, Rule
from .state import State

Recorded = tuple[Body, list[Any]]  # with the constants that it takes last

_TYPE_TESTS = {"isinstance", "isscalar", "type", "hasattr"}
_MOST_CONSTANTS = 100_000  # entries that a recording may keep, beyond its operands and results


class NoNode(Exception):
    """The body must run on the caller's tape, as if it were no checkpoint.

    Either it changes a list or a dict of Actives, or only that tape can tell whether any input
    splits its repeated eigenvalues.
    """


class _RulesInProgress(threading.local):
    """A rule may call its own checkpoint, whose rule must then not be recorded in turn."""

    codes: tuple[object, ...] = ()


_in_progress = _RulesInProgress()


def record_call(call: Call, operands: list[Any], registered: Registered) -> list[Any]:
    """The call's results, as Actives. `registered()` gives the checkpoint's present rules."""
    outer = recording_of(operands)
    assert outer is not None
    try:
        return _FirstCall(call, operands, outer, registered).results()
    except NoNode:
        raise
    except Exception as error:
        note_failure(error, operands)
        raise


def _derived(call: Call, operands: list[Any]) -> list[Any]:
    return record_call(call, operands, lambda: (None, None))


def note_failure(error: Exception, operands: Sequence[Active]) -> None:
    """The caller may catch an error that other values would not have raised."""
    for each in operands:
        each._recording.note_failure(error, [position_of(each)])


def pin_operands(window: BodyWindow, arguments: Sequence[Active], state: State) -> None:
    """If exceptions steer a function, its recording holds for these very values only."""
    if window.recording.error is not None or state.traps_floating_point:
        for each in arguments:
            GUARD(each, reason="except")
        window.recording.note_hidden_state()


class _FirstCall:
    def __init__(
        self, call: Call, operands: list[Any], outer: Recording, registered: Registered
    ) -> None:
        self._call, self._operands, self._outer = call, operands, outer
        self._values = list(map(plain, operands))
        pairs = zip(KINDS, (call.adjoint, call.tangent), strict=True)
        self._rules = [Rule(call, kind, rule, len(operands)) for kind, rule in pairs if rule]
        self._registered = registered
        self._results: list[Any] = []
        self._body: Recorded | None = None
        self._recorded_rules: dict[Kind, Recorded] = {}
        self._cause: str | None = None  # why the body cannot be recorded
        self._stores_actives = self._is_degenerate = False
        self._probes: list[Probe] = []

    def results(self) -> list[Any]:
        call, outer = self._call, self._outer
        has_rules = call.adjoint and (call.tangent or not outer.wants_tangents)
        if has_rules and not outer.replayed and outer.levels <= 1:
            self._results = call.run(self._values)  # nothing will need the body again
            return self._outside_node(None)

        before = State(call.roots, thorough=outer.replayed)
        may_test_types = before.has_handler or not _TYPE_TESTS.isdisjoint(before.names)
        if may_test_types and not (before.is_complete or outer.replayed):
            before = State(call.roots)
        self._items = SharedItems(before)
        self._record(before)
        needs_caller = call.changes_argument or self._is_degenerate
        may_inline = self._body is not None and not (self._rules or call.is_rule)
        if needs_caller and may_inline and before.is_restorable and before.restore():
            raise NoNode
        may_repeat = before.is_complete or (may_test_types and bool(self._rules))
        may_repeat = may_repeat and all(place.kind.write for place, _ in before.changes())
        if self._stores_actives and may_repeat and not (self._rules or call.is_rule):
            # Later code may use what it stored, so its operations must be on the tape itself.
            before.restore()
            return self._run(self._operands)
        if self._body is not None and self._captures(self._body):
            if self._rules:
                call.refuse_closure(self._body[1])
            return self._recorded_node()
        if self._body is None or may_repeat:
            self._run_plainly(before)
        if self._stores_actives and self._rules:
            outer.note_hidden_state()
        if self._is_self_contained(before):
            return self._recorded_node()
        return self._outside_node(before)

    def _run(self, operands: list[Any]) -> list[Any]:
        """One of the several runs that stand for the user's one call."""
        with self._items.from_the_start():
            return self._call.run(operands)

    def _record(self, before: State) -> None:
        """The body, and then the rules beside it, so that they can use what it stored for them."""
        window = BodyWindow(self._outer)
        try:
            with window:
                arguments = list(map(window.argument, self._values))
                try:
                    results = self._run(arguments)
                except Exception as error:  # if it is the body's own, the plain call raises it
                    self._cause = str(error)
                    return
                if self._outer.replayed:
                    pin_operands(window, arguments, before)
                self._results, self._body = list(map(plain, results)), window.finish(results)
                self._is_degenerate = is_degenerate(window.recording.nodes)
                after = State(self._call.roots, thorough=False) if before.changes() else before
                self._stores_actives = any(x._recording is window.recording for x in after.actives)
                for rule in self._rules:
                    with after.restored():
                        self._record_rule(rule, window, arguments, before)
        finally:
            window.recording.close()

    def _record_rule(
        self, rule: Rule, window: BodyWindow, arguments: list[Any], state: State
    ) -> None:
        code, outer_codes = getattr(rule.function, "__code__", rule.function), _in_progress.codes
        if code in outer_codes or state.traps_floating_point:
            return
        window.restart(len(arguments))
        window.recording.error = None
        rest = [*self._results, *rule.trial_seeds(self._values, self._results)]
        _in_progress.codes += (code,)
        try:
            with np.errstate(all="ignore"):
                recorded = window.finish(rule([*arguments, *map(window.argument, rest)]))
        except Exception:  # outside code, or a fault that the sweep will report
            return
        finally:
            _in_progress.codes = outer_codes
        if not (recorded[0].has_guards or window.recording.error or self._captures(recorded)):
            self._recorded_rules[rule.kind] = recorded

    @staticmethod
    def _captures(recorded: Recorded) -> bool:
        return any(isinstance(each, Active) for each in recorded[1])

    def _run_plainly(self, before: State) -> None:
        """Undo the recording's changes, make the real call, and see that the two agree."""
        call = self._call
        is_undone = before.restore()
        nodes = list(map(position_of, before.actives))
        results = self._run(self._values)
        if not (is_undone or self._is_idempotent(before)):
            raise TapeError(
                f"{call.name} wraps outside code, and changes a large array or a table outside "
                "it. Return the new values instead."
            )
        if nodes != list(map(position_of, before.actives)):
            call.refuse_closure(before.actives)
        if self._body is not None and all_agree(self._results, results):
            return
        is_suspect = self._body is not None or not before.is_complete
        self._cause = self._cause or "it gives another result for Actives than for plain numbers."
        self._results, self._body, self._recorded_rules = results, None, {}
        if is_suspect:
            self._refuse_unseen_state(before)
        if not (self._rules or call.is_rule) and before.holds_new_numbers(in_additions=False):
            self._outer.forbid_derivatives(
                f"{call.name} cannot be recorded, and stores numbers outside it, whose derivatives "
                "would be lost. Return them instead, or register its derivative with "
                f"@{call.name}.adjoint. The cause: {self._cause}"
            )

    def _is_idempotent(self, before: State) -> bool:
        """Whether another call would leave all as it is, as with an array used for workspace."""
        after = State(self._call.roots)
        with before.restored():
            self._run(self._values)
        return not after.changes()

    def _refuse_unseen_state(self, before: State) -> None:
        """State that cannot be seen may have advanced twice. If so, more calls will differ too."""
        nudged = [stored_form(x * 1.0003 + 2e-4) if is_float(x) else x for x in self._values]

        def again(values: list[Any]) -> list[Any] | None:
            with before.restored(), np.errstate(all="ignore"), suppress(Exception):
                return self._run(values)
            return None

        # The second point matters where the result is zero in any state, as that of k * x at 0.
        nearby = again(nudged)
        for values, results in ((self._values, self._results), (nudged, nearby)):
            if results is not None and not all_agree(again(values) or [], results):
                self._outer.note_hidden_state()
                raise changed_error(self._call.name)
        self._probes += [(nudged, nearby)] if nearby is not None else []

    def _is_self_contained(self, before: State) -> bool:
        """Whether the recordings can serve every later use."""
        if self._body is None or len(self._recorded_rules) < len(self._rules):
            return False
        body, constants = self._body
        if self._outer.replayed:
            return not body.has_guards
        # A body that makes large constants, such as its own random numbers, saves memory only
        # if it makes them again on the way back.
        kept = sum({id(x): x.size for x in constants if type(x) is np.ndarray}.values())
        allowed = _MOST_CONSTANTS + sum(map(np.size, (*self._values, *self._results)))
        if kept > allowed and before.is_restorable and not self._rules:
            self._body = None
        return self._body is not None

    def _recorded_node(self) -> list[Any]:
        parts = [self._body, *map(self._recorded_rules.get, KINDS)]
        body, adjoint, tangent = (part and part[0] for part in parts)
        is_pure = all(part[0].is_pure for part in parts if part)
        constants = [each for part in parts if part for each in part[1]]
        operation = CHECKPOINT if is_pure else AROUND_OUTSIDE
        return self._node(operation, constants, body=body, adjoint=adjoint, tangent=tangent)

    def _outside_node(self, before: State | None) -> list[Any]:
        call, function = self._call, None
        stores = before is not None and before.holds_new_numbers()
        if before is not None:
            writes = bool(before.changes())
            before.forget_workspace()
            probes = [(self._values, self._results), *self._probes]
            draws = before.has_drawn() and self._draws_afresh()
            function = Pinned(call.name, call.run, before, probes, writes=writes, draws=draws)
            if writes or not before.is_complete:
                self._outer.note_hidden_state()
                stores |= self._outer.replayed  # on other values it would store others
        pins = PinnedRules(call, self._values, self._results, function, self._registered, _derived)
        for rule in self._rules:
            pins.pin(rule, after_body=stores, replayed=self._outer.replayed)
        body, constants = self._body or (None, [])
        operation = OUTSIDE[body is not None, call.blocks]
        return self._node(
            operation,
            constants,
            body=body,
            adjoint=pins.find("adjoint"),
            function=function,
            rules=pins,
            cause=self._cause,
        )

    def _draws_afresh(self) -> bool:
        """A body that seeds a generator before it draws is the same function every time."""
        after = State(self._call.roots, thorough=False)
        with after.restored():
            self._run(self._values)
            return after.has_drawn()

    def _node(self, operation: Operation, constants: list[Any], **params: Any) -> list[Any]:
        if self._call.changes_argument:
            raise TapeError(
                f"{self._call.name} changes a list or a dict of Actives that it was given, and the "
                "caller would not see that. Work on a copy, and return the new values."
            )
        node = computed(
            operation,
            packed(self._results),
            [*self._operands, *constants],
            title=self._call.name,
            arity=len(self._operands),
            **params,
        )
        return [node] if len(self._results) == 1 else list(unpack(node))
