"""Hold all that posauc uses of numba beyond its documentation.

There are five parts: a cache of our own, cheaper linking of steps into kernels, named tuples that
are passed by reference, packs of eight numbers for vector arithmetic, and calls by address. numba
is pinned for their sake. None of this reaches a function that posauc did not decorate.
"""

import itertools
import math
import operator
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol, TypeVar

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import caching, cgutils, codegen, compiler, serialize
from numba.core.imputils import impl_ret_borrowed
from numba.core.runtime import rtsys
from numba.core.types import unliteral
from numba.core.typing import signature, templates

from posauc.runtime.arrays import Floats

T = TypeVar("T")

# Numba's settings that change the code that it generates.
_OPTIONS = (
    "OPT",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
)
_config: Any = numba.config  # Its stubs lack the settings.
COMPILING = not _config.DISABLE_JIT

_njit: Any = numba.njit  # Its stubs lack some options.
_optimised: set[Any] = set()  # The libraries of kernels.


class Store(Protocol):
    """A store keeps a kernel's code by its argument types."""

    def load(self, kinds: tuple) -> bytes | None: ...
    def save(self, kinds: tuple, code: bytes) -> None: ...


class _Cache(caching.NullCache):
    """Adapt a `Store` to numba's interface for caches."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        code = self.store.load(tuple(sig))
        if code is None:
            return None
        rtsys.initialize(target_context)
        compiled = compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        _optimised.add(compiled.library)
        return compiled

    def save_overload(self, sig: Any, cres: Any) -> None:
        self.store.save(tuple(sig), serialize.dumps(cres._reduce()))


@cache
def build() -> list[str]:
    """Return everything, other than the source, that decides what code is generated."""
    options = [repr(getattr(numba.config, name, None)) for name in _OPTIONS]
    versions = (library.__version__ for library in (numba, llvmlite, np))
    processor = _njit(lambda: None).targetctx.codegen().magic_tuple()
    return [*options, *versions, sys.version, repr(processor)]


class _Library(codegen.JITCodeLibrary):
    """Note which libraries a function calls, and put off linking them.

    Numba copies and optimises each function alone, and again in each caller. Here that is done once
    for a kernel.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.called: dict[Any, None] = {}  # through any steps; each comes before its callers

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        if library not in _optimised:
            self.called |= getattr(library, "called", {})
        self.called[library] = None

    def _link_called(self, module: Any, kernels: bool) -> None:
        """Link the kernels or the steps, callers first: the linker takes only what is called."""
        for library in reversed(self.called):
            if (library in _optimised) == kernels:
                self._reload_init.update(library._reload_init)
                module.link_in(codegen.JITCodeLibrary._get_module_for_linking(library), True)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    """A kernel's steps are private to it, so the compiler drops the arrays that each leaves unused.

    They must have no symbol either, as internal ones would: the process's linker hands a symbol to
    any later code that has a function of that name.
    """

    def _optimize_final_module(self) -> None:
        self._link_called(self._final_module, kernels=False)
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "private"
        # Most loops run over a few bidders. Unrolled, the banded solver's take a quarter longer.
        tuning = binding.create_pipeline_tuning_options(speed_level=int(_config.OPT))
        tuning.loop_vectorization = bool(_config.LOOP_VECTORIZE)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
        self._link_called(self._final_module, kernels=True)
        _optimised.add(self)


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def stored_kernel(
    function: Callable[..., Any], store: Store, on_miss: Callable[..., Any], allocates: bool = True
) -> Any:
    """Return a kernel that is cached in `store`.

    Where it has no code in memory, `on_miss(kernel, *arguments)` returns what to call.
    """
    options = {"no_cfunc_wrapper": True, "nogil": True, "_nrt": allocates, "forceinline": False}
    kernel = _njit(error_model="numpy", pipeline_class=_KernelCompiler, **options)(function)
    kernel._cache = _Cache(store)
    kernel._compile_for_args = lambda *arguments: on_miss(kernel, *arguments)
    return kernel


def compiled_for(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """Load or compile the kernel for these arguments, without asking its `on_miss`."""
    return type(kernel)._compile_for_args(kernel, *arguments)


class _StepLibrary(_Library):
    """A step's code is optimised and turned into machine code as part of each kernel that calls it.

    Numba would do both for the step alone too, which doubles the time to compile.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the step with its callees, for a caller that numba compiles as usual."""
        module = super()._get_module_for_linking().clone()
        self._link_called(module, kernels=False)
        return module


class StepCompiler(compiler.Compiler):
    """Compile a step as far as LLVM's intermediate code, and no further."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _StepLibrary(state.targetctx.codegen(), func.__qualname__)
        state.flags.no_compile = True
        # Callers find it by its entry point, which must be a built-in and is never called.
        step = super().compile_extra(func)._replace(entry_point=object().__sizeof__)
        state.targetctx.insert_user_function(step.entry_point, step.fndesc, [step.library])
        return step


# A step neither allocates nor counts references, so it keeps its arrays in registers.
STEP_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def linked_step(function: Callable[..., Any], **options: bool) -> Any:
    """Return a step, which is compiled once for each tuple of argument types."""
    options |= STEP_OPTIONS
    step = _njit(error_model="numpy", pipeline_class=StepCompiler, **options)(function)
    if COMPILING:
        # Numba would compile it again for each constant that a caller passes.
        template = step.get_call_template
        step.get_call_template = lambda args, kws: template([*map(unliteral, args)], kws)
    return step


def by_reference(record: T) -> T:
    """In a kernel, return the address of a named tuple, from which steps read its fields.

    Numba would pass each of its arrays to each step as seven numbers. The search of `extremes`
    so compiles in 70% of the time, and runs 8% longer.
    """
    return record


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"&{record}")


@extending.register_model(_Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager[kind.record].get_value_type().as_pointer())


@extending.type_callable(by_reference)
def _type_reference(context: Any) -> Any:
    return lambda record: _Reference(record)


@extending.lower_builtin(by_reference, types.BaseNamedTuple)
def _refer(context: Any, builder: Any, called: Any, given: Any) -> Any:
    return cgutils.alloca_once_value(builder, given[0])


@extending.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        field_type = kind.record[kind.record.fields.index(name)]
        is_record = isinstance(field_type, types.BaseNamedTuple)
        return _Reference(field_type) if is_record else field_type


@extending.lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    index = kind.record.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    field_type = kind.record[index]
    if isinstance(field_type, types.BaseNamedTuple):
        return field
    return impl_ret_borrowed(context, builder, field_type, builder.load(field))


# A pack is eight numbers that a kernel does arithmetic on at once, in vector registers.
# Outside a kernel it is an array. Loops over eight numbers are too short for the compiler's own
# vector code: written so, first-price payoffs took 28 times as long.
WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def new_packs(*shapes: tuple[int, ...]) -> list[Floats]:
    """Return zeros of each shape, with a last axis of `WIDTH`. No pack spans two cache lines."""
    sizes = [WIDTH * math.prod(shape) for shape in shapes]
    memory = np.zeros(sum(sizes) + WIDTH)
    ends = itertools.accumulate(sizes, initial=-memory.ctypes.data // 8 % WIDTH)
    blocks = zip(itertools.pairwise(ends), shapes, strict=True)
    return [memory[first:stop].reshape(*shape, WIDTH) for (first, stop), shape in blocks]


def pack(row: Floats) -> Floats:
    """Load a contiguous row of `WIDTH` numbers as a pack."""
    return row.copy()


def unpack(numbers: Floats, row: Floats) -> None:
    """Store a pack in a contiguous row."""
    row[:] = numbers


class _Pack(types.Type):
    pass


_PACK = _Pack("pack")


@extending.register_model(_Pack)
class _PackModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _is_row(kind: Any) -> bool:
    return kind == types.float64[::1]


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, _VECTOR.as_pointer())


@extending.type_callable(pack)
def _type_pack(context: Any) -> Any:
    return lambda row: _PACK if _is_row(row) else None


@extending.type_callable(unpack)
def _type_unpack(context: Any) -> Any:
    return lambda numbers, row: types.none if numbers == _PACK and _is_row(row) else None


@extending.lower_builtin(pack, types.Array)
def _load(context: Any, builder: Any, called: Any, given: Any) -> Any:
    return builder.load(_address(context, builder, called.args[0], given[0]), align=8)


@extending.lower_builtin(unpack, _Pack, types.Array)
def _store(context: Any, builder: Any, called: Any, given: Any) -> Any:
    builder.store(given[0], _address(context, builder, called.args[1], given[1]), align=8)
    return context.get_dummy_value()


def _spread(builder: Any, number: Any) -> Any:
    """Return a pack as it is, and a number as a pack of its copies."""
    if number.type == _VECTOR:
        return number
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _define(operation: Any, instruction: str) -> None:
    """Define an arithmetic operation between two packs, or a number on the left and a pack."""

    def typed(left: Any, right: Any) -> Any:
        fits = right == _PACK and left in (_PACK, types.float64)
        return signature(_PACK, left, right) if fits else None

    def lowered(context: Any, builder: Any, called: Any, given: Any) -> Any:
        return getattr(builder, instruction)(_spread(builder, given[0]), given[1])

    extending.type_callable(operation)(lambda context: typed)
    for left in (_Pack, types.float64):
        extending.lower_builtin(operation, left, _Pack)(lowered)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _indirect_call(
    context: Any, address: Any, first: Any, second: Any, third: Any, count: Any
) -> Any:
    """Call the C function at `address`, which takes three floats and an integer."""

    def emit(context: Any, builder: Any, call_signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.float64(numba.int64, *[numba.float64] * 3, numba.int64), emit


indirect_call: Any = extending.intrinsic(_indirect_call)
