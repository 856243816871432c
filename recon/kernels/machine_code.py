"""Machine code in an engine of its own, with which it is freed. Numba's engine frees none."""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.registry import cpu_target


def engine_of(module: ir.Module) -> llvm.ExecutionEngine:
    machine = cpu_target.target_context.codegen()._tm  # the processor, as the kernels know it
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    # The shared context would keep every constant that it has seen.
    with llvm.create_context() as context, llvm.parse_assembly(str(module), context) as parsed:
        parsed.verify()
        _optimise(parsed, machine)
        code = machine.emit_object(parsed)
    loader = llvm.Target.from_triple(module.triple).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), loader)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """In numba's three stages. Without the first two, a step is up to a tenth slower."""
    for function in module.functions:
        if not function.is_declaration:
            builder = _builder(machine, level=3)
            _run_once(builder.getFunctionPassManager(), function, builder)
    builder = _builder(machine, level=0)
    inlining = builder.getModulePassManager()
    inlining.add_loop_rotate_pass()
    inlining.add_instruction_combine_pass()
    inlining.add_jump_threading_pass()
    _run_once(inlining, module, builder)
    builder = _builder(machine, level=3)
    _run_once(builder.getModulePassManager(), module, builder)


def _builder(machine: llvm.TargetMachine, level: int) -> llvm.PassBuilder:
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization, options.slp_vectorization = level > 0, False
    return llvm.create_pass_builder(machine, options)


def _run_once(passes: Any, code: Any, builder: llvm.PassBuilder) -> None:
    try:
        passes.run(code, builder)
    finally:  # llvmlite's `close` misses this base class's method, and so leaks the passes
        getattr(llvm, "NewPassManager", type(passes))._dispose(passes)
        passes.detach()
