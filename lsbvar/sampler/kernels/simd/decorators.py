"""How kernels are compiled.

A kernel allocates nothing, so it is compiled without reference counting. Its vector code is spelt
out with packs, so LLVM is told neither to unroll its loops nor to copy it into its callers: those
loops mostly run two or three times, and either would multiply the time to compile.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
from numba.core import compiler, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.extending import overload

_INTERNAL: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_EXTERNAL: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _CompactLower(lowering.Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        if not self.flags.forceinline:
            self.function.attributes.add("noinline")
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "lsbvar_compact_lowering"

    @property
    def lowering_class(self) -> type:
        return _CompactLower


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]


def _for_any_constant(dispatcher: Any) -> Any:
    """Stop numba from compiling a function again for each literal number that it is called with."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(types.unliteral, args)), keywords
    )
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code may call."""
    return _for_any_constant(
        numba.njit(pipeline_class=_Pipeline, forceinline=False, **_INTERNAL)(function)
    )


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a few lines into each kernel that uses them."""
    return _for_any_constant(
        numba.njit(pipeline_class=_Pipeline, forceinline=True, **_INTERNAL)(function)
    )


def replaceable(function: Callable[..., Any]) -> Any:
    """Compile a kernel of the paper's likelihood that another likelihood has its own version of.

    The moves call these, and so serve every structure. The choice is made while compiling: if an
    argument is a record with a `supplier`, that module's kernel of the same name is called.
    """
    own = kernel(function)

    @functools.wraps(function)
    def stub(*arguments: Any) -> Any:
        raise TypeError("Kernels are called from compiled code only.")

    def choose(*arguments: Any) -> Any:
        suppliers = [kind.supplier for kind in arguments if getattr(kind, "supplier", None)]
        chosen = getattr(import_module(suppliers[0]), function.__name__) if suppliers else own
        return lambda *arguments: chosen(*arguments)

    options: Any = {**_INTERNAL, "forceinline": True}
    overload(stub, jit_options=options, strict=False)(choose)
    return stub


def unrolled(function: Callable[..., Any]) -> Any:
    """Compile a kernel that hands constant sizes to inlined code, whose loops then unroll."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL."""
    return numba.njit(**_EXTERNAL)(function)
