"""PTX's operations as C++ expressions, by their names or patterns in an opcode."""

# In a formula, a to d are the sources in the instruction's type T, and A to D are their low 32 bits.
INTEGER_FORMULAS = {
    "add": "a + b",
    "sub": "a - b",
    r"mul\.lo": "a * b",
    r"mad\.lo": "a * b + c",
    r"mul\.hi": "high_half(a, b)",
    r"mad\.hi": "high_half(a, b) + c",
    r"mul24\.lo": "field(a, 0, 24) * field(b, 0, 24)",
    "div": "quotient(a, b)",
    "rem": "a - quotient(a, b) * b",
    "neg": "-a",
    "abs": "a < 0 ? -a : a",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "sad": "c + (a < b ? b - a : a - b)",
    "not": "~a",
    "cnot": "!a",
    "shl": "B < 64 ? (u64)a << B : 0",
    "shr": "(s128)a >> (B < 64 ? B : 64)",
    "popc": "__builtin_popcountll(a)",
    "clz": "8 * sizeof(T) - 1 - highest_bit(a)",
    "bfind": "highest_bit(a)",
    r"bfind\.shiftamt": "highest_bit(a) < 0 ? -1 : 8 * sizeof(T) - 1 - highest_bit(a)",
    "brev": "reversed(a)",
    "bfe": "field(a, B & 255, C & 255)",
    "bfi": "with_field(a, b, C & 255, D & 255)",
    "prmt": "permuted(a, b, c)",
    "lop3": "by_truth_table(a, b, c, d)",
    r"shf\.l\.wrap": "((u64)b << 32 | a) << (c & 31) >> 32",
    r"shf\.r\.wrap": "((u64)b << 32 | a) >> (c & 31)",
    r"shf\.l\.clamp": "((u64)b << 32 | a) << (c < 32 ? c : 32) >> 32",
    r"shf\.r\.clamp": "((u64)b << 32 | a) >> (c < 32 ? c : 32)",
    r"add\.cc": "carrying<T>(self.carry, a, b, 0)",
    r"addc\.cc": "carrying<T>(self.carry, a, b, self.carry)",
    "addc": "a + b + self.carry",
    r"sub\.cc": "borrowing<T>(self.carry, a, b, 0)",
    r"subc\.cc": "borrowing<T>(self.carry, a, b, self.carry)",
    "subc": "a - b - self.carry",
    r"mad\.lo\.cc": "carrying<T>(self.carry, a * b, c, 0)",
    r"madc\.lo\.cc": "carrying<T>(self.carry, a * b, c, self.carry)",
    r"madc\.hi\.cc": "carrying<T>(self.carry, high_half(a, b), c, self.carry)",
    r"madc\.hi": "high_half(a, b) + c + self.carry",
    "activemask": "1u << self.lane",  # threads that run one at a time are never known to be converged
}
# The GPU's approximations are taken as exact. CUDA's own exp2, pow and the like refine them, and so come out alike.
FLOAT_FORMULAS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "(?:fma|mad)": "fused(a, b, c)",
    "neg": "-a",
    "abs": "__builtin_fabs(a)",
    "min": "lesser(a, b)",
    "max": "-lesser(-a, -b)",
    "copysign": "__builtin_copysign(b, a)",
    "rcp": "1 / a",
    "sqrt": "__builtin_sqrt(a)",
    "rsqrt": "1 / __builtin_sqrt(a)",
    "ex2": "__builtin_exp2(a)",
    "lg2": "__builtin_log2(a)",
    "sin": "__builtin_sin(a)",
    "cos": "__builtin_cos(a)",
    "tanh": "__builtin_tanh(a)",
}
LOGIC = {"and": "&", "or": "|", "xor": "^"}
COMPARISONS = {
    **{"eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b", "ge": "a >= b"},
    **{"lo": "a < b", "ls": "a <= b", "hi": "a > b", "hs": "a >= b"},
    **{"equ": "!(a < b || a > b)", "neu": "a != b", "ltu": "!(a >= b)", "leu": "!(a > b)", "gtu": "!(a <= b)"},
    **{"geu": "!(a < b)", "num": "a == a && b == b", "nan": "a != a || b != b"},
}
CLASSES = {
    "finite": "__builtin_isfinite(a)",
    "infinite": "__builtin_isinf(a)",
    "number": "a == a",
    "notanumber": "a != a",
}
ATOMICS = {
    **{name: f"old {sign} b" for name, sign in {"add": "+", **LOGIC}.items()},
    **{"min": "old < b ? old : b", "max": "old > b ? old : b", "exch": "b", "cas": "old == b ? c : old"},
    **{"inc": "old >= b ? 0 : old + 1", "dec": "old == 0 || old > b ? b : old - 1"},
}
VOTES = {
    "ballot": "self.received",
    "any": "self.received != 0",
    "all": "self.received == self.mask",
    "uni": "self.received == 0 || self.received == self.mask",
}
TALLIES = {"popc": "self.received", "or": "self.received != 0", "and": "self.received == threads_at_barrier"}
TO_WHOLE = {"rni": "__builtin_rint", "rzi": "__builtin_trunc", "rmi": "__builtin_floor", "rpi": "__builtin_ceil"}
DIRECTIONS = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
