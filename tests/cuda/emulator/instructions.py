"""What each PTX instruction does, as lines of C++. A rule matches a whole opcode, so no modifier is ever ignored.

Every register is 64 bits, of which an instruction reads as many as its type has. The helpers are in `arithmetic.h`.
"""

import re
from functools import cache

from tests.cuda.emulator.formulas import (
    ATOMICS,
    CLASSES,
    COMPARISONS,
    DIRECTIONS,
    FLOAT_FORMULAS,
    INTEGER_FORMULAS,
    LOGIC,
    TALLIES,
    TO_WHOLE,
    VOTES,
)

INTEGER, FLOAT = r"(?P<type>[bsu](?:8|16|32|64))", r"(?P<type>f32|f64)"
ANY = r"(?P<type>[bsu](?:8|16|32|64)|f32|f64|pred)"
FLOAT_MODES = r"(?:\.(?P<rounding>rn|rz|rm|rp)|\.approx|\.full)?(?:\.ftz)?(?:\.sat)?"
SPACE = r"(?:\.(?:weak|volatile|relaxed|acquire|release|acq_rel|cta|gpu|sys|global|shared|local|const|param))*"
CACHING = r"(?:\.(?:nc|ca|cg|cs|lu|cv|wb|wt))*"


class UnknownInstructionError(NotImplementedError):
    pass


class Step:
    """One instruction, with ways to read and write its operands."""

    def __init__(self, instruction, parts, scope):
        self.operands, self.parts, self.scope = instruction.operands, parts, scope
        self.modifiers, self.type = instruction.opcode.split(".")[1:], parts.get("type")

    def read(self, operand, kind=None):
        kind, bits = kind or self.type, self.scope.bits(operand)
        if kind[0] != "f":
            return f"(({kind}){bits})"
        return f"flushed(as_f32({bits}))" if kind == "f32" and "ftz" in self.modifiers else f"as_{kind}({bits})"

    def write(self, operand, value, kind=None):
        kind = kind or self.type
        value = f"({kind})({value})"
        if kind[0] == "f":
            value = f"flushed({value})" if kind == "f32" and "ftz" in self.modifiers else value
            value = f"bits(saturated({value}))" if "sat" in self.modifiers else f"bits({value})"
        return f"{self.scope.bits(operand)} = {value};"

    def formula(self, text):
        def source(found):
            operand = self.operands[1 + "abcd".index(found[0].lower())]
            value = self.read(operand, "u32" if found[0].isupper() else None)
            return f"opaque({value})" if self.parts.get("rounding") in DIRECTIONS else value

        return re.sub(r"\b[a-dA-D]\b", source, re.sub(r"\bT\b", self.type, text))

    def result(self, value, kind=None):
        """Write the destination. A directed rounding holds while the value is computed."""
        if direction := DIRECTIONS.get(self.parts.get("rounding")):
            value = f"(fesetround({direction}), round_to_nearest_after(({kind or self.type})({value})))"
        return [self.write(self.operands[0], value, kind)]

    def pointer(self, operand, count=1):
        base, _, offset = operand[1:-1].partition("+")
        place = "in_shared" if "shared" in self.modifiers else "in_memory"
        return f"{place}<{self.type}, {count}>({self.scope.bits(base)} + {offset or 0})"


_RULES = []


def rule(pattern):
    def register(function):
        _RULES.append((re.compile(pattern), function))
        return function

    return register


def formula(pattern, text, kind=None):
    rule(pattern)(lambda step: step.result(step.formula(text), kind))


def statements(instruction, scope):
    parts, function = _rule_for(instruction.opcode)
    return function(Step(instruction, parts, scope))


@cache
def _rule_for(opcode):
    for pattern, function in _RULES:
        if found := pattern.fullmatch(opcode):
            return found.groupdict(), function
    raise UnknownInstructionError(f"The emulator does not know the PTX instruction {opcode}")


def _elements(operand):
    return [element for element in operand.strip("{}()").split(",") if element]


formula(r"rcp\.approx\.ftz\.(?P<type>f64)", "high_word(1 / high_word(a))")
for name, text in INTEGER_FORMULAS.items():
    formula(rf"{name}\.{INTEGER}", text)
for name, text in FLOAT_FORMULAS.items():
    formula(rf"{name}{FLOAT_MODES}\.{FLOAT}", text)
for name, sign in LOGIC.items():
    formula(rf"{name}\.{ANY}", f"a {sign} b")
for name, text in CLASSES.items():
    formula(rf"testp\.{name}\.{FLOAT}", text, "pred")
formula(r"not\.(?P<type>pred)", "!a")
formula(rf"selp\.{ANY}", "C ? a : b")
formula(r"cvta(?:\.to)?\.(?:global|local|const|param)\.(?P<type>u64)", "a")
formula(r"cvta\.shared\.(?P<type>u64)", "(u64)shared_memory + A")
formula(r"cvta\.to\.shared\.(?P<type>u64)", "a - (u64)shared_memory")
rule(r"ret(?:\.uni)?")(lambda step: ["return;"])
rule(r"trap")(lambda step: ['fail("a thread reached a trap");'])
rule(r"bra(?:\.uni)?")(lambda step: [f"goto {step.scope.name(step.operands[0])};"])
rule(r"(?:membar|fence)\.[\w.]+|\.branchtargets")(lambda step: [])


@rule(r"brx\.idx(?:\.uni)?")
def _jump_by_table(step):
    labels = map(step.scope.name, step.scope.jump_tables[step.operands[1]])
    cases = " ".join(f"case {k}: goto {label};" for k, label in enumerate(labels))
    return [f"switch ({step.read(step.operands[0], 'u32')}) {{ {cases} }}"]


@rule(r"call(?:\.uni)?")
def _call(step):
    callee = next(operand for operand in step.operands if not operand.startswith("("))
    places = [place for operand in step.operands if operand != callee for place in _elements(operand)]
    addresses = "".join(f"(void*){step.scope.bits(place)}, " for place in places)
    return [f"{{ void* passed[] = {{{addresses}nullptr}}; {step.scope.name(callee)}(self, passed); }}"]


@rule(rf"(?:mul|mad)\.wide\.{INTEGER}")
def _widening_product(step):
    wide = f"{step.type[0]}{2 * int(step.type[1:])}"
    addend = step.read(step.operands[3], wide) if len(step.operands) > 3 else "0"
    return step.result(f"{step.formula(f'({wide})a * b')} + {addend}", wide)


@rule(rf"mov\.{ANY}")
def _move(step):
    """A vector on either side packs or unpacks, lowest part first."""
    targets, sources = map(_elements, step.operands)
    if len(targets) == len(sources) == 1:
        return step.result(step.read(sources[0]))
    width = int(step.type[1:]) // max(len(targets), len(sources))
    if len(sources) > 1:
        return step.result(
            " | ".join(f"(u64){step.read(s, f'u{width}')} << {k * width}" for k, s in enumerate(sources))
        )
    return [step.write(t, f"{step.read(sources[0])} >> {k * width}", f"u{width}") for k, t in enumerate(targets)]


@rule(
    r"cvt(?:\.(?P<rounding>rn|rz|rm|rp)|\.(?P<whole>r[nzmp]i))?(?:\.ftz)?(?:\.sat)?"
    rf"\.(?P<target>[su](?:8|16|32|64)|f32|f64)\.{ANY}"
)
def _convert(step):
    target, value = step.parts["target"], step.formula("a")
    if step.parts["whole"]:
        value = f"{TO_WHOLE[step.parts['whole']]}({value})"
    if target[0] != "f" and (step.type[0] == "f" or "sat" in step.modifiers):
        value = f"clamped<{target}>({value})"
    return step.result(value, target)


@rule(
    rf"(?:setp|set)\.(?P<test>{'|'.join(COMPARISONS)})(?:\.(?P<logic>and|or|xor))?(?:\.ftz)?"
    rf"(?:\.(?P<target>[suf]32))?\.{ANY}"
)
def _compare(step):
    truth, lines = step.formula(f"({COMPARISONS[step.parts['test']]})"), []
    for target, value in zip(step.operands[0].split("|"), (truth, f"!{truth}"), strict=False):
        if logic := step.parts["logic"]:
            value = f"({value} {LOGIC[logic]} {step.read(step.operands[3], 'pred')})"
        kind = step.parts["target"] or "pred"
        lines.append(step.write(target, value if kind in ("pred", "f32") else f"-{value}", kind))
    return lines


@rule(rf"ldu?{SPACE}{CACHING}(?:\.v[24])?\.{ANY}")
def _load(step):
    targets = _elements(step.operands[0])
    lines = [step.write(target, f"(({step.type}*)reg_address)[{k}]") for k, target in enumerate(targets)]
    return [f"reg_address = (u64){step.pointer(step.operands[1], len(targets))};", *lines]


@rule(rf"st{SPACE}{CACHING}(?:\.v[24])?\.{ANY}")
def _store(step):
    sources = _elements(step.operands[1])
    pointer = step.pointer(step.operands[0], len(sources))
    return [f"{pointer}[{k}] = {step.read(source)};" for k, source in enumerate(sources)]


@rule(rf"(?P<kind>atom|red){SPACE}\.(?P<change>{'|'.join(ATOMICS)}){SPACE}\.{ANY}")
def _atomic(step):
    if step.parts["kind"] == "red":
        step.operands = ["_", *step.operands]
    change = f"*at = {step.formula(ATOMICS[step.parts['change']])};"
    return [f"{{ auto at = {step.pointer(step.operands[1])}; auto old = *at; {change} {step.result('old')[0]} }}"]


@rule(r"shfl\.sync\.(?P<mode>up|down|bfly|idx)\.(?P<type>b32)")
def _shuffle(step):
    lines = step.scope.pause(step.formula(f"shuffle(self, {step.parts['mode'].upper()}, a, b, c, d)"))
    targets = zip(step.operands[0].split("|"), ("self.received", "self.in_range"), strict=False)
    return lines + [step.write(target, value) for target, value in targets]


@rule(rf"vote\.sync\.(?P<mode>{'|'.join(VOTES)})\.(?P<type>b32|pred)")
def _vote(step):
    return step.scope.pause(step.formula("vote(self, A, B)")) + step.result(VOTES[step.parts["mode"]])


@rule(r"bar\.warp\.sync")
def _warp_barrier(step):
    return step.scope.pause(f"vote(self, 0, {step.read(step.operands[0], 'u32')})")


@rule(rf"bar(?:rier)?(?:\.cta)?\.(?:sync|red\.(?P<tally>{'|'.join(TALLIES)}))(?:\.aligned)?(?:\.(?P<type>u32|pred))?")
def _barrier(step):
    tally = step.parts["tally"]
    if len(step.operands) != (3 if tally else 1):
        raise UnknownInstructionError("The emulator does not know the PTX instruction bar for a part of a block")
    lines = step.scope.pause(f"barrier(self, {step.read(step.operands[2], 'pred') if tally else 0})")
    return lines + (step.result(TALLIES[tally]) if tally else [])
