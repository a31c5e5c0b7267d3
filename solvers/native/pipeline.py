"""Those of numba's passes that our code needs: it has no closures, generators or allocations.

numba checks the whole function again after each of its twenty-odd passes, and searches all its
templates at each `+` or `[]`, twice. That is most of its time.
"""

import operator
from typing import Any

from llvmlite.ir import Constant
from numba import types
from numba.core import compiler, ir, lowering, ssa, typed_passes, untyped_passes
from numba.core.ir_utils import build_definitions
from numba.core.targetconfig import ConfigStack
from numba.core.typing import Context

from solvers.interrupts import uninterrupted

_resolved: dict[Any, tuple[Any, Any]] = {}


class Pipeline(compiler.CompilerBase):
    def _compile_core(self) -> Any:
        state = self.state
        state.typingctx = _RememberingContext(state.typingctx, state.flags.fastmath)
        with ConfigStack().enter(state.flags.copy()):
            untyped_passes.TranslateByteCode().run_pass(state)
            untyped_passes.FixupArgs().run_pass(state)
            untyped_passes.GenericRewrites().run_pass(state)
            state.func_ir = ssa.reconstruct_ssa(state.func_ir)
            state.func_ir._definitions = build_definitions(state.func_ir.blocks)
            typed_passes.NopythonTypeInference().run_pass(state)
            state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
            state.func_ir._definitions = build_definitions(state.func_ir.blocks)
            state.metadata["typing"] = state.typingctx
            # An exception would be lost in llvmlite's callbacks and finalisers.
            with uninterrupted(patience=1):
                _NativeLowering().run_pass(state)
            typed_passes.NoPythonBackend().run_pass(state)
        return state.cr


class _RememberingContext(Context):
    """numba's typing context, which answers a repeated question from memory."""

    def __init__(self, usual: Any, fastmath: Any) -> None:
        self.__dict__.update(vars(usual))
        self._usual, self._fastmath = usual, frozenset(fastmath.flags)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._usual.resolve_function_type(function, arguments, keywords)
        question = function, tuple(arguments), self._fastmath
        if question not in _resolved:
            signature = self._usual.resolve_function_type(function, arguments, keywords)
            _resolved[question] = signature, function.get_impl_key(signature)
        signature, function._impl_keys[signature.args] = _resolved[question]
        return signature


class _Lower(lowering.Lower):
    """Shorter ways to the same code, for assignments, arithmetic and single elements."""

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            elif not self._store_element(statement):
                self.lower_inst(statement)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if index and (element := self._element(expression.value, index)):
                item = self.typeof(expression.value.name).dtype
                return self.context.cast(self.builder, self.builder.load(element), item, kind)
        return super().lower_expr(kind, expression)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        if operation in (operator.pow, operator.ipow):
            return super().lower_binop(kind, expression, operation)
        typing, signature = self.metadata["typing"], self.fndesc.calltypes[expression]
        function = typing.resolve_value_type(operation)
        operands = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        resolved = typing.resolve_function_type(function, signature.args, {})
        result = self.context.get_function(function, resolved)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def _store_element(self, statement: Any) -> bool:
        if not isinstance(statement, ir.SetItem | ir.StaticSetItem):
            return False
        index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
        if element := self._element(statement.target, index):
            item = self.typeof(statement.target.name).dtype
            self.builder.store(self._cast_var(statement.value, item), element)
        return bool(element)

    def _element(self, container: Any, index: Any) -> Any:
        """The address of `container[index]`, or None unless that is one number of a plain array."""
        kind, index_kind, builder = (
            self.typeof(container.name),
            self.typeof(index.name),
            self.builder,
        )
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not all(isinstance(one, types.Integer) and one.signed for one in kinds):
            return None
        if isinstance(kind, types.CPointer) and not is_tuple:
            return builder.gep(self.loadvar(container.name), [self._cast_var(index, types.intp)])
        is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim == len(kinds)
        if not is_plain or kind.dtype not in _ITEMS or self.context.enable_boundscheck:
            return None
        array, indices, offset = self.loadvar(container.name), self.loadvar(index.name), None
        field = self.context.data_model_manager[kind].get_field_position
        for axis, one in enumerate(kinds):
            at = builder.extract_value(indices, axis) if is_tuple else indices
            at = self.context.cast(builder, at, one, types.intp)
            length = builder.extract_value(array, [field("shape"), axis])
            is_from_end = builder.icmp_signed("<", at, Constant(at.type, 0))
            at = builder.select(is_from_end, builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(builder.extract_value(array, field("data")), [offset])


_ITEMS = (types.float64, types.int64)


class _NativeLowering(typed_passes.NativeLowering):
    lowering_class = _Lower
