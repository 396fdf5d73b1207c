"""A routine that first runs a chain of calls to small ones, so that what repeats is compiled only once.

The calls share one array of work, which starts as zeros, and in which no element is written twice. So the chain can
be run backwards, for derivatives, with nothing more saved.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ssmepi.compiler.machine import loaded
from ssmepi.compiler.printer import ENTRY, Routine, definitions, module
from ssmepi.symbolic import graph
from ssmepi.symbolic.derivatives import weighted_gradient
from ssmepi.symbolic.expr import ZERO, symbol

WORK = "work"
# A link's arguments: the model's own, and then places in the work.
_OWN, PLACES = ("x", "p", "u"), ("source", "target", "slopes", "before", "after")
LINK = (*_OWN, *PLACES)
_ADJOINTS = ("dx", "dp", *(f"d{place}" for place in PLACES))


class Call(NamedTuple):
    """The number of a link, and where in the work each of its places begins."""

    link: int
    source: int = 0
    target: int = 0
    slopes: int = 0
    before: int = 0
    after: int = 0


@dataclass(frozen=True)
class Chain:
    links: Sequence[Routine]
    calls: Sequence[Call]
    size: int

    def compiled(self, last: Routine) -> int:
        """The address of `last`, which may also read the work as the chain leaves it.

        If it takes "dx" and "dp", then what it puts in "dwork" is pulled back through the chain, and added to those.
        """
        backwards = "dx" in last.arguments
        outer, inner = _pointers(last.arguments), [*last.arguments, WORK, "dwork"]
        shape = f"[{len(self.calls)} x [{len(Call._fields)} x i64]]"
        rows = (f"[{len(call)} x i64] [{', '.join(f'i64 {at}' for at in call)}]" for call in self.calls)
        parts = [f"@calls = private constant {shape} [{', '.join(rows)}]"]
        parts += ["declare i8* @calloc(i64, i64)", "declare void @free(i8*)"]
        parts += definitions(Routine(inner, last.outputs), 1, "last")
        for number, link in enumerate(self.links):
            parts += definitions(link, 1, f"forward{number}")
            parts += definitions(_pullback(link), 1, f"backward{number}") if backwards else []
        body = [
            f"define void @{ENTRY}({outer}) nounwind {{",
            f"%room = call i8* @calloc(i64 {self.size * (1 + backwards)}, i64 8)",
            "%work = bitcast i8* %room to double*",
            f"%dwork = getelementptr double, double* %work, i64 {self.size}",
            *self._loop("forward", LINK, shape),
            f"call void @last({_pointers(inner)})",
            *(self._loop("backward", LINK + _ADJOINTS, shape) if backwards else []),
            "call void @free(i8* %room)",
            "ret void",
            "}",
        ]
        return loaded(module([*parts, "\n".join(body)]))

    def _loop(self, way: str, arguments: Sequence[str], shape: str) -> list[str]:
        count = len(self.calls)
        first, step, end = (0, 1, count) if way == "forward" else (count - 1, -1, -1)
        lines = [f"br label %{way}.enter", f"{way}.enter:", f"br label %{way}.head", f"{way}.head:"]
        lines.append(f"%{way}.i = phi i64 [{first}, %{way}.enter], [%{way}.next, %{way}.tail]")
        for column, field in enumerate(Call._fields):
            entry = f"%{way}.{field}"
            lines.append(f"{entry}.in = getelementptr {shape}, {shape}* @calls, i64 0, i64 %{way}.i, i64 {column}")
            lines.append(f"{entry}.at = load i64, i64* {entry}.in")
            for prefix in ("", "d") if field in PLACES else ():
                lines.append(f"%{way}.{prefix}{field} = getelementptr double, double* %{prefix}work, i64 {entry}.at")
        pointers = _pointers(name if name.removeprefix("d") in _OWN else f"{way}.{name}" for name in arguments)
        cases = " ".join(f"i64 {number}, label %{way}.{number}" for number in range(len(self.links)))
        lines.append(f"switch i64 %{way}.link.at, label %{way}.tail [{cases}]")
        for number in range(len(self.links)):
            lines += [f"{way}.{number}:", f"call void @{way}{number}({pointers})", f"br label %{way}.tail"]
        return [
            *lines,
            f"{way}.tail:",
            f"%{way}.next = add i64 %{way}.i, {step}",
            f"%{way}.done = icmp eq i64 %{way}.next, {end}",
            f"br i1 %{way}.done, label %{way}.leave, label %{way}.head",
            f"{way}.leave:",
        ]


def _pointers(names: Iterable[str]) -> str:
    return ", ".join(f"double* %{name}" for name in names)


def _pullback(link: Routine) -> Routine:
    """Adds to the adjoints of what `link` reads, from those of what it writes."""
    read = [(kind, at) for kind, at in graph.symbols_in(link.outputs.values()) if kind != "u"]
    weighted = [(value, symbol(f"d{kind}", at)) for (kind, at), value in link.outputs.items()]
    slopes = zip(read, weighted_gradient(weighted, [symbol(*at) for at in read]), strict=True)
    added = {(f"d{kind}", at): symbol(f"d{kind}", at) + slope for (kind, at), slope in slopes if slope is not ZERO}
    return Routine(LINK + _ADJOINTS, added)
