"""Turns one PTX kernel, and the functions that it calls, into C++ for `threads.h`.

A kernel becomes a function that runs one thread until it must wait for others, and that goes on from there when it
is called again. So the registers that outlive a stretch of straight code are kept in the thread's frame.
"""

import re

from tests.cuda.emulator.instructions import UnknownInstructionError, statements
from tests.cuda.emulator.ptx import Instruction

_SPECIAL = {"%laneid": "self.lane", "%warpid": "self.warp", "WARP_SZ": "WARP"}
_SPECIAL |= {
    f"%{name}.{axis}": f"{value}[{k}]"
    for name, value in {
        "tid": "self.index",
        "ntid": "block_size",
        "ctaid": "block_index",
        "nctaid": "grid_size",
    }.items()
    for k, axis in enumerate("xyz")
}
_SPECIAL |= {
    "%lanemask_eq": "(1u << self.lane)",
    "%lanemask_lt": "((1u << self.lane) - 1)",
    "%lanemask_le": "((2u << self.lane) - 1)",
    "%lanemask_gt": "(~((2u << self.lane) - 1))",
    "%lanemask_ge": "(~((1u << self.lane) - 1))",
}
_REGISTER = re.compile(r"\breg_\w+")


class Scope:
    """What the operands of one function mean in C++."""

    def __init__(self, symbols, is_kernel, jump_tables):
        self._symbols, self._is_kernel, self.jump_tables = symbols, is_kernel, jump_tables
        self.pauses = 0

    def bits(self, operand):
        """Return an operand's bits as an integer expression. A variable stands for its address."""
        if known := self._symbols.get(operand) or _SPECIAL.get(operand):
            return known
        if operand.startswith("!"):
            return f"!{self.bits(operand[1:])}"
        if re.fullmatch(r"0[fFdD][0-9a-fA-F]+", operand):
            return f"0x{operand[2:]}ull"
        if re.fullmatch(r"-?(0x[0-9a-fA-F]+|\d+)U?", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ull"
        if re.fullmatch(r"%?[a-zA-Z_]\w*", operand) and not re.match(r"%(clock|globaltimer|n?smid|dynamic)", operand):
            return "reg_" + operand.replace("%", "_")
        raise UnknownInstructionError(f"The emulator does not know the PTX operand {operand}")

    def name(self, label):
        return "ptx_" + label.replace("$", "_")

    def pause(self, call):
        """Return the lines that leave the kernel, and that come back once the other threads have caught up."""
        if not self._is_kernel:
            raise UnknownInstructionError("The emulator lets threads meet only in functions that are inlined")
        self.pauses += 1
        return [f"self.resume = {self.pauses}; return {call};", f"resume_{self.pauses}:"]


def translate(module, name):
    kernel, functions = module.functions[name], _with_callees(module, name)
    operands = " ".join(operand for function in functions for step in _steps(function) for operand in step.operands)
    mentioned = set(re.findall(r"[\w$]+", operands))
    variables = [*module.variables, *(variable for function in functions for variable in function.variables)]
    shared, constant = (
        [variable for variable in variables if variable.space in spaces and variable.name in mentioned]
        for spaces in (("shared",), ("const", "global"))
    )
    symbols = {variable.name: f"shared_address({k})" for k, variable in enumerate(shared)}
    symbols |= {variable.name: f"(u64)constant_{k}" for k, variable in enumerate(constant)}
    lines = [
        f"constexpr unsigned MOST_THREADS = {kernel.most_threads}, SHARED_VARIABLES = {len(shared)};",
        f"static unsigned shared_sizes[] = {{{''.join(f'{variable.size}, ' for variable in shared)}0}};",
        '#include "threads.h"',
        *(_constant(variable, k) for k, variable in enumerate(constant)),
    ]
    for function in functions:
        lines += _function(function, symbols, function is kernel)
    return "\n".join(lines)


def _steps(function):
    return [step for step in function.body if isinstance(step, Instruction)]


def _with_callees(module, name):
    """Return the function after all that it calls."""
    found = {}
    for step in _steps(module.functions[name]):
        if step.opcode.startswith("call"):
            callee = next(operand for operand in step.operands if not operand.startswith("("))
            if callee not in module.functions or callee == name:
                raise UnknownInstructionError(f"The emulator cannot call {callee}")
            found |= {function.name: function for function in _with_callees(module, callee)}
    return [*found.values(), module.functions[name]]


def _constant(variable, number):
    """Each kernel is built on its own, so a module's variables can only be tables that nobody writes."""
    if variable.values is None:
        raise UnknownInstructionError(f"The emulator has no {variable.space} variables, such as {variable.name}")
    values = re.sub(r"\b0[fd](?=[0-9A-F]{8})", "0x", variable.values.strip("{} \n"))
    return f"alignas(16) static const u{variable.bits} constant_{number}[{variable.count}] = {{{values}}};"


def _function(function, symbols, is_kernel):
    own = sorted((v for v in function.variables if v.space in ("local", "param")), key=lambda v: v.size)
    arrays = {variable.name: variable.size for variable in own}  # of equal names in several scopes, the largest
    passed = [*function.results, *function.parameters]
    symbols = symbols | {variable.name: f"(u64)arguments[{k}]" for k, variable in enumerate(passed)}
    symbols |= {name: f"(u64)frame.array_{k}" for k, name in enumerate(arrays)}
    scope = Scope(symbols, is_kernel, _jump_tables(function))
    body = [line for step in function.body for line in _lines(step, scope)]
    registers = sorted(set(_REGISTER.findall("\n".join(body))))
    kept = _long_lived(body) if is_kernel else set()

    name = "kernel" if is_kernel else scope.name(function.name)
    members = [f"alignas(16) char array_{k}[{size}];" for k, size in enumerate(arrays.values())]
    members += [f"u64 {register};" for register in sorted(kept)]
    lines = [f"struct {name}_frame {{", *members, "};"]
    if is_kernel:
        lines += ["static u64 frame_bytes() { return sizeof(kernel_frame); }"]
        lines += ["static void kernel(Thread& self, void** arguments, void* __restrict__ memory) {"]
        lines += ["kernel_frame& frame = *(kernel_frame*)memory;"]
    else:
        lines += [f"static void {name}(Thread& self, void** arguments) {{", f"{name}_frame frame;"]
    lines += [f"u64 {register};" for register in registers if register not in kept]
    if scope.pauses:
        lines += ["switch (self.resume) {", *(f"case {k}: goto resume_{k};" for k in range(1, scope.pauses + 1)), "}"]
    lines += [_REGISTER.sub(lambda found: "frame." * (found[0] in kept) + found[0], line) for line in body]
    return [*lines, ";}"]


def _jump_tables(function):
    pairs = zip(function.body, function.body[1:], strict=False)
    return {label: step.operands for label, step in pairs if getattr(step, "opcode", "") == ".branchtargets"}


def _lines(step, scope):
    if isinstance(step, str):
        return [f"{scope.name(step)}:"]
    lines = statements(step, scope)
    if step.guard is None:
        return lines
    if any(line.endswith(":") for line in lines):
        return [f"if ({scope.bits(step.guard)}) {{", *lines, ";}", f"after_{scope.pauses}:"]
    return [f"if ({scope.bits(step.guard)}) {{ {' '.join(lines)} }}"]


def _long_lived(lines):
    """Return the registers that somewhere are read with a label between the reading and the last sure writing."""
    kept, written = set(), set()
    for line in lines:
        if line.endswith(":"):
            written = set()
        assigned = re.match(r"(reg_\w+) = ", line)
        kept |= set(_REGISTER.findall(line, assigned.end() if assigned else 0)) - written
        if assigned:
            written.add(assigned[1])
    return kept
