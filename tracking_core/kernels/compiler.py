"""Numba's compiler, without the work that kernels do not need."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass

from tracking_core.kernels.lowering import LeanLower
from tracking_core.kernels.references import opened, referred


@register_pass(mutates_CFG=False, analysis_only=False)
class _OpenReferences(FunctionPass):  # type: ignore[misc]
    """Turns `a, b = x` into `a, b = opened(x)`."""

    _name = "open_references"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                unpacking, at = statement.value, statement.loc
                if isinstance(unpacking, ir.Expr) and unpacking.op == "exhaust_iter":
                    function, result = block.scope.make_temp(at), block.scope.make_temp(at)
                    for value, target in (
                        (ir.Global("opened", opened, at), function),
                        (ir.Expr.call(function, [unpacking.value], (), at), result),
                    ):
                        block.body.insert(_position(block, statement), ir.Assign(value, target, at))
                        state.func_ir._definitions[target.name].append(value)
                    unpacking.value = result
        return True


def _position(block: Any, statement: Any) -> int:
    return next(index for index, each in enumerate(block.body) if each is statement)


class _Remembering:
    """Numba's typing context, but it works out the signature of each call only once."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function | types.NumberClass | types.Dispatcher):
            return self._context.resolve_function_type(function, arguments, keywords)
        return _signature(self._context, function, tuple(arguments))


@functools.cache
def _signature(context: Any, function: Any, arguments: tuple[Any, ...]) -> Any:
    if isinstance(function, types.Dispatcher):  # else it is compiled anew for each constant that it is given
        arguments = tuple(types.unliteral(each) for each in arguments)
    return context.resolve_function_type(function, arguments, {})


@register_pass(mutates_CFG=False, analysis_only=False)
class _LeanTyping(typed_passes.NopythonTypeInference):  # type: ignore[misc]
    _name = "lean_typing"

    def run_pass(self, state: Any) -> Any:
        context, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=False, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "lean_lowering"
    lowering_class = LeanLower


_LEAN_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    _OpenReferences,
    _LeanTyping,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    _LeanLowering,
    typed_passes.NoPythonBackend,
)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only a tidying, so that there is less to copy. The whole is optimised once it is linked."""
        module.data_layout = self._codegen._data_layout
        passes, builder = binding.create_new_module_pass_manager(), self._codegen._pass_builder()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)

    def _optimize_final_module(self) -> None:
        """Without numba's first round, which serves the counting of references."""
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _LinkOnly(_Library):
    """Code that is optimised and made into machine code only as a part of its outermost caller."""

    def finalize(self) -> None:
        self._own_code = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, self._own_code.functions, strict=True):
            if not own.is_declaration:
                if own.linkage.name == "external":
                    shared.linkage = "linkonce_odr"
                own.linkage = "available_externally"
        self._finalize_final_module()

    def _verify_declare_only_symbols(self) -> None:
        """Its callees are still missing."""

    def _get_module_for_linking(self) -> Any:
        whole = self._own_code.clone()
        for library in reversed(
            list(_callees_first(self, {}))[:-1]
        ):  # The linker drops what nothing calls yet.
            code = library._own_code if isinstance(library, _LinkOnly) else library._get_module_for_linking()
            whole.link_in(code, preserve=True)
        return whole


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        for callee in library._linking_libraries if isinstance(library, _LinkOnly) else ():
            _callees_first(callee, found)
        found[library] = None
    return found


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        if self.state.flags.nrt:
            passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        else:
            passes = PassManager("kernel")
            for each in _LEAN_PASSES:
                passes.add_pass(each)
            passes.finalize()
        return [passes]


class InnerCompiler(_KernelCompiler):
    """For a call from another kernel."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class OuterCompiler(_KernelCompiler):
    """For a call from Python."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, given = self.state, self.state.args
        if state.flags.nrt:
            return super().compile_extra(function)
        state.args = tuple(map(referred, given))
        state.library = _Library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        result = super().compile_extra(function)
        return result._replace(signature=result.signature.replace(args=given))  # as the dispatcher sees them
