"""Compiling so that each entry point is linked and optimised once, as a whole.

Left alone, numba optimises and emits every function, and then again within each caller.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from solvers.garbage import rarely_collecting
from solvers.native.pipeline import Pipeline


class _CalleeLibrary(JITCodeLibrary):
    """Plain LLVM code, only ever linked into entry points."""

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # which counts references
            self._linking_libraries.append(library)

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(_CalleeLibrary):
    has_loops = False

    def finalize(self) -> None:
        module, needed = self._final_module, list(dict.fromkeys(self._linking_libraries))
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in needed:
            if isinstance(library, _CalleeLibrary):
                needed += [o for o in dict.fromkeys(library._linking_libraries) if o not in needed]
                module.link_in(library._final_module, preserve=True)
        for library in needed:
            if not isinstance(library, _CalleeLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        # Told that nobody else calls them, LLVM inlines the callees that are used only once.
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        self._optimize_final_module()
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        if self.has_loops:
            super()._optimize_final_module()
            return
        # Code whose loops have a few turns is no faster for more than this, at twice LLVM's time.
        options = llvmlite.binding.create_pipeline_tuning_options(min(int(config.OPT), 1))
        options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = False
        passes = llvmlite.binding.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)


@rarely_collecting()
def _compile(function: Callable[..., Any], signature: Any, fastmath: Any, library: Any) -> Any:
    flags, target = compiler.Flags(), cpu_target.target_context
    flags.nrt, flags.error_model = False, "numpy"
    flags.fastmath = FastMathOptions(fastmath is True or set(fastmath))
    flags.no_compile = flags.no_cpython_wrapper = not isinstance(library, _EntryLibrary)
    flags.no_cfunc_wrapper = True
    return compiler.compile_extra(
        cpu_target.typing_context,
        target,
        function,
        signature.args,
        signature.return_type,
        flags,
        locals={},
        library=library,
        pipeline_class=Pipeline,
    )


def compile_entry(
    function: Callable[..., Any], signature: Any, fastmath: Any, has_loops: bool
) -> Any:
    """Machine code that Python and compiled code can call, as numba's `CompileResult`."""
    library = _EntryLibrary(cpu_target.target_context.codegen(), function.__name__)
    library.has_loops = has_loops
    library.enable_object_caching()
    return _compile(function, signature, fastmath, library)


def compile_callee(function: Callable[..., Any], signature: Any, fastmath: Any) -> Any:
    """The key under which numba finds it for its callers."""
    library = _CalleeLibrary(cpu_target.target_context.codegen(), function.__name__)
    result, key = _compile(function, signature, fastmath, library), object()
    cpu_target.target_context.insert_user_function(key, result.fndesc, [result.library])
    return key
