"""A shorter way through numba's compiler, which is what a first fit waits for.

numba optimises every function twice and makes machine code of it, and does both again in each of
its callers. Kernels are built from many small functions that Python never calls. Here those stay
LLVM's text until a kernel takes them in, so that everything is optimised and assembled once.
"""

import gc
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, compiler_machinery, typed_passes

from dmpframe.engine.runtime import inlining

#: A function with this linkage may stand in several of the modules that are joined.
_MERGEABLE = llvm.Linkage.linkonce_odr
_DEFAULT_FLAGS = compiler.Flags().values()


class _CalleeLibrary(codegen.JITCodeLibrary):
    """The code of a function that only kernels call."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = _MERGEABLE
        return self._final_module


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of a kernel, with that of all its callees."""

    unrolls = True
    _optimize_functions = _CalleeLibrary._optimize_functions

    def finalize(self) -> None:
        self._linking_libraries = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == _MERGEABLE:  # Only this kernel calls it, so it may be reshaped.
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.slp_vectorization = False
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = self.unrolls
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _BranchingLibrary(_KernelLibrary):
    unrolls = False


def _callers_first(libraries: list[Any]) -> list[Any]:
    """These and all that they need. The linker drops what nothing has yet asked for."""
    callees_first: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in callees_first:
            for callee in library._linking_libraries if isinstance(library, _CalleeLibrary) else ():
                visit(callee)
            callees_first[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(callees_first))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "dmpframe_lowering"
    lowering_class = inlining.Lower

    def run_pass(self, state: Any) -> bool:
        callee = state.flags.no_cpython_wrapper
        kind = _CalleeLibrary if callee else state.pipeline.library_of_kernels
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.no_compile = callee
        super().run_pass(state)
        if callee:  # Callers know a function by its way in from Python. Any built-in will do.
            state.cr = state.cr._replace(cfunc=object().__dir__)
            inlining.offer(state)
        return True


class _Flags(compiler.Flags):
    """The same options, but quick to compare. numba does so for each operator that it meets."""

    __slots__ = ()

    def values(self) -> dict[str, Any]:
        return _DEFAULT_FLAGS | self._values


class Compiler(compiler.CompilerBase):
    """numba's usual passes, with the lowering above."""

    library_of_kernels = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step is not typed_passes.NopythonRewrites  # It fuses arrays, and kernels make none.
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        """Compiling makes millions of objects, which the collector would scan again and again."""
        self.state.flags = _Flags(self.state.flags)
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class BranchingCompiler(Compiler):
    """The same, but loops are neither unrolled nor vectorised."""

    library_of_kernels = _BranchingLibrary
