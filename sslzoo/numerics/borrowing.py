"""Sparing compiled code its counting of references.

Each time a named tuple is passed on, Numba counts a reference to every array in it, which can take
a quarter of a sampler's time. A caller holds its arguments until the call returns. So a function
that cannot hand an array back may treat its arguments as having no owner, and count nothing.

This is the one module that imports Numba's private ones. See `compiled.TESTED_NUMBA`.
"""

from collections.abc import Callable, Sequence

from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_PLAIN = (types.Number, types.Boolean, types.NoneType)
_CANNOT_KEEP = (*_PLAIN, types.Array, types.NumPyRandomGeneratorType)  # as a list could


def _made_of(kind: types.Type, leaves: tuple[type, ...]) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(_made_of(part, leaves) for part in kind)
    return isinstance(kind, leaves)


def may_borrow(arguments: Sequence[types.Type], result: types.Type) -> bool:
    """Whether no argument's array can outlive a call with these types."""
    return _made_of(result, _PLAIN) and all(_made_of(kind, _CANNOT_KEEP) for kind in arguments)


class _BorrowingLower(Lower):
    def _without_owner(self, kind: types.Type, value: Value) -> Value:
        if isinstance(kind, types.Array):
            array = self.context.make_array(kind)(self.context, self.builder, value)
            array.meminfo = cgutils.get_null_value(array.meminfo.type)
            return array._getvalue()
        if isinstance(kind, types.BaseTuple):
            parts = map(self._without_owner, kind, cgutils.unpack_tuple(self.builder, value))
            return self.context.make_tuple(self.builder, kind, list(parts))
        return value

    def extract_function_arguments(self) -> list[Value]:
        self.fnargs: list[Value] = super().extract_function_arguments()
        if may_borrow(self.fndesc.argtypes, self.fndesc.restype):
            self.fnargs = list(map(self._without_owner, self.fndesc.argtypes, self.fnargs))
        return self.fnargs


@register_pass(mutates_CFG=True, analysis_only=False)
class _BorrowingLowering(NativeLowering):
    _name = "sslzoo_borrowing_lowering"
    lowering_class = _BorrowingLower


class BorrowingCompiler(Compiler):
    """Numba's compiler, whose functions borrow their arguments where that is safe."""

    def define_pipelines(self) -> list[PassManager]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (_BorrowingLowering if step is NativeLowering else step, description)
                for step, description in pipeline.passes
            ]
            pipeline.finalize()
        return pipelines


def guarded_compiler(guard: Callable[[], None]) -> type[BorrowingCompiler]:
    """That compiler, which first calls `guard`. Numba makes one only when its cache has missed."""

    class Guarded(BorrowingCompiler):
        def define_pipelines(self) -> list[PassManager]:
            guard()
            return super().define_pipelines()

    return Guarded
