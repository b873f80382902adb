"""Reads PTX into functions, variables and instructions."""

import re
from dataclasses import dataclass, field

_VARIABLE = re.compile(
    r"\.(?P<space>param|local|shared|const|global)\s[^=]*?\.[bsuf](?P<bits>\d+)\s[^=]*?(?P<name>[\w$]+)"
    r"\s*(?:\[(?P<count>\d*)\])?\s*(?:=\s*(?P<values>.*))?$",
    re.DOTALL,
)
_HEADING = re.compile(
    r"\.(?:entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>[\w$]+)\s*(?:\((?P<parameters>[^)]*)\))?"
    r"(?P<directives>[^{;]*)(?P<end>[{;])"
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<text>[^;]+);)")
_INSTRUCTION = re.compile(r"(?:@(?P<guard>\S+)\s+)?(?P<opcode>[\w.:]+)(?P<operands>.*)", re.DOTALL)


@dataclass(frozen=True)
class Variable:
    name: str
    space: str
    bits: int
    count: int  # 0 for shared memory whose size the launch gives
    values: str | None

    @property
    def size(self):
        return self.count * self.bits // 8


@dataclass(frozen=True)
class Instruction:
    opcode: str
    operands: list[str]
    guard: str | None = None


@dataclass
class Function:
    name: str
    results: list[Variable]
    parameters: list[Variable]
    most_threads: int
    variables: list[Variable] = field(default_factory=list)
    body: list[Instruction | str] = field(default_factory=list)  # a string is a label


@dataclass
class Module:
    functions: dict[str, Function]
    variables: list[Variable]


def parse(ptx):
    ptx = re.sub(r"//.*|^\s*\.(?:loc|file|pragma|version|target|address_size)\b.*", "", ptx, flags=re.MULTILINE)
    functions, outside, position = {}, "", 0
    while heading := _HEADING.search(ptx, position):
        outside += ptx[position : heading.start()] + ";"
        position = heading.end()
        if heading["end"] == "{":
            bound = re.search(r"\.maxntid\s+(\d+)", heading["directives"])
            results, parameters = (_variables((heading[part] or "").split(",")) for part in ("results", "parameters"))
            function = Function(heading["name"], results, parameters, int(bound[1]) if bound else 1024)
            functions[function.name], position = function, _read_body(function, ptx, position)
    return Module(functions, _variables((outside + ptx[position:]).split(";")))


def _variables(declarations):
    return [
        Variable(
            found["name"],
            found["space"],
            int(found["bits"]),
            1 if found["count"] is None else int(found["count"] or 0),
            found["values"],
        )
        for text in declarations
        if (found := _VARIABLE.search(text.strip()))
    ]


def _read_body(function, ptx, position):
    """Return where the body ends. Inner scopes are flattened, since they hold only short-lived temporaries."""
    depth = 1
    while depth:
        statement = _STATEMENT.match(ptx, position)
        position, text = statement.end(), statement["text"]
        if statement["brace"]:
            depth += 1 if statement["brace"] == "{" else -1
        elif statement["label"]:
            function.body.append(statement["label"])
        elif declared := _variables([text] if text.startswith(".") else []):
            function.variables += declared
        elif not text.startswith(".reg"):
            parts = _INSTRUCTION.fullmatch(text)
            operands = re.findall(r"\{[^}]*\}|\([^)]*\)|[^,]+", re.sub(r"\s", "", parts["operands"]))
            function.body.append(Instruction(parts["opcode"], operands, parts["guard"]))
    return position
