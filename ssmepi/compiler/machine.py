"""Compiles routines for this processor, through the cache, and loads them."""

import hashlib
import logging
import threading

import llvmlite.binding as llvm
import numba

from ssmepi.compiler import cache
from ssmepi.compiler.printer import ENTRY, Routine, llvm_source

log = logging.getLogger("ssmepi.compiler")
# Held while anything is traced or compiled: LLVM and the table of expressions are shared by all threads.
lock = threading.RLock()
# An engine owns its code, and kernels hold only addresses, so engines live as long as the process.
_engines: dict[str, llvm.ExecutionEngine] = {}


def _processor() -> tuple[str, str]:
    """The name and the features to compile for. NUMBA_CPU_NAME overrides them, as it does for numba."""
    if numba.config.CPU_NAME:
        return numba.config.CPU_NAME, numba.config.CPU_FEATURES or ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = _processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


def _parsed(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def compiled(routine: Routine, lanes: int = 1) -> int:
    """The address of the routine's machine code."""
    with lock:
        source = llvm_source(routine, lanes)
        platform = (llvm.llvm_version_info, llvm.get_process_triple(), _processor())
        name = hashlib.sha256(f"{platform}{source}".encode()).hexdigest() + ".o"
        if name not in _engines:
            machine = _target_machine()
            code = cache.read(name)
            if code is None:
                log.debug("compiling %d instructions for %d lanes", source.count("\n"), lanes)
                code = machine.emit_object(_parsed(source, machine))
                cache.write(name, code)
            engine = llvm.create_mcjit_compiler(_parsed("", machine), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines[name] = engine
        return int(_engines[name].get_function_address(ENTRY))


def assembly(routine: Routine, lanes: int = 1) -> str:
    """The routine's assembly, to be read."""
    with lock:
        machine = _target_machine()
        return str(machine.emit_assembly(_parsed(llvm_source(routine, lanes), machine)))
