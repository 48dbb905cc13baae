"""Plant faults in the guard, one at a time, and count how many its tests catch.

    python -m scripts.checks.plant_faults

The faults are not chosen by hand. Every statement that changes something is dropped, every
condition is forced each way, every term of an `and` or an `or` is left out, and every comparison,
sign, `min` and `max` is turned round. The exit status is 1 if any fault goes unnoticed.
"""

import ast
import copy
import importlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

import fdanode.planning.guard as guard

_TESTS = "tests.services.rule.test_guard"
_LONGEST_S = 600
_OPPOSITES: dict[type, type] = {
    one: other
    for pair in (
        *((ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot)),
        *((ast.In, ast.NotIn), (ast.Add, ast.Sub), (ast.Mult, ast.Div)),
    )
    for one, other in (pair, pair[::-1])
}


def _faults_of(node: ast.AST) -> Iterator[ast.AST]:
    """Yield what may stand in a node's place."""

    def changed(**fields: object) -> ast.AST:
        twin = copy.copy(node)
        vars(twin).update(fields)
        return twin

    is_call = isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
    if is_call or isinstance(node, ast.Assign | ast.AugAssign | ast.Raise):
        yield ast.Pass()
    if isinstance(node, ast.If | ast.IfExp):
        yield from (changed(test=ast.Constant(value)) for value in (True, False))
    elif isinstance(node, ast.BoolOp):
        for at in range(len(node.values)):
            rest = node.values[:at] + node.values[at + 1 :]
            yield changed(values=rest) if len(rest) > 1 else rest[0]
    elif isinstance(node, ast.Compare):
        for at, operator in enumerate(node.ops):
            yield changed(ops=[*node.ops[:at], _OPPOSITES[type(operator)](), *node.ops[at + 1 :]])
    elif isinstance(node, ast.BinOp) and type(node.op) in _OPPOSITES:
        yield from (changed(op=_OPPOSITES[type(node.op)]()), node.left, node.right)
    elif isinstance(node, ast.Name) and node.id in ("min", "max"):
        yield changed(id="max" if node.id == "min" else "min")
    elif isinstance(node, ast.List):
        yield from (changed(elts=[each for each in node.elts if each is not e]) for e in node.elts)


class _Planter(ast.NodeTransformer):
    def __init__(self, sound: ast.AST, faulty: ast.AST) -> None:
        self._sound, self._faulty = sound, faulty

    def visit(self, node: ast.AST) -> ast.AST:
        return self._faulty if node is self._sound else self.generic_visit(node)


def _tests_pass(tree: ast.Module, sound: ast.AST, faulty: ast.AST) -> bool:
    """Run the tests on the changed module, in a process of their own."""
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] == 0
    status = 1
    try:
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        planted = ast.fix_missing_locations(_Planter(sound, faulty).visit(tree))
        exec(compile(ast.unparse(planted), "guard.py", "exec"), vars(guard))
        signal.alarm(_LONGEST_S)
        # Called directly, most faults show in less time than pytest takes to start.
        for name, test in vars(importlib.reload(sys.modules[_TESTS])).items():
            if name.startswith("test_"):
                test()
        status = 0
    finally:
        os._exit(status)


def main() -> None:
    # What every run needs is loaded once, before the forks.
    importlib.import_module(_TESTS).configured()
    tree = ast.parse(Path(guard.__file__).read_text())
    if not _tests_pass(tree, ast.Pass(), ast.Pass()):
        sys.exit("The tests fail with no fault planted.")
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    nodes = [node for each in functions for line in each.body for node in ast.walk(line)]
    faults = [(node, faulty) for node in nodes for faulty in _faults_of(node)]
    missed = 0
    for sound, faulty in faults:
        if _tests_pass(tree, sound, faulty):
            missed += 1
            before, after = (ast.unparse(each).partition("\n")[0] for each in (sound, faulty))
            print(f"missed, line {getattr(sound, 'lineno', 0)}: {before}  →  {after}", flush=True)
    print(f"The tests caught {len(faults) - missed} of {len(faults)} planted faults.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
