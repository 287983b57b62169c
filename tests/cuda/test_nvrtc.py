"""NVIDIA's compiler takes every kernel for every architecture, and each can launch."""

import re

import numpy as np
import pytest

from napari_smre.backends.cuda import program
from tests.cuda.real_cupy import real_cupy

pytestmark = pytest.mark.slow

ARCHITECTURES = (75, 80, 86, 87, 89, 90, 100, 103, 110, 120)
REGISTERS_PER_BLOCK, REGISTERS_PER_THREAD, STATIC_SHARED_BYTES = 65536, 255, 48 * 1024
SIGNATURES = program.signatures(program.source())


def compiled(architecture):
    """The compiler's log and the PTX, under the options that CuPy adds to ours."""
    real_cupy()
    from cupy_backends.cuda.libs import nvrtc

    if architecture not in nvrtc.getSupportedArchs() and nvrtc.getVersion() < (13, 0):
        pytest.skip(f"this NVRTC is older than sm_{architecture}")
    options = [*program.OPTIONS, "-ftz=true", "--device-as-default-execution-space"]
    options += [f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    handle = nvrtc.createProgram(program.source(), "kernels.cu", [], [])
    try:
        try:
            nvrtc.compileProgram(handle, options)
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(handle))
        assert nvrtc.getCUBIN(handle).startswith(b"\x7fELF")
        return nvrtc.getProgramLog(handle), nvrtc.getPTX(handle).decode()
    finally:
        nvrtc.destroyProgram(handle)


def resources(log):
    """`{kernel: {figure: number}}` from the assembler's report."""
    patterns = {
        "registers": r"Used (\d+) registers",
        "stack": r"(\d+) bytes stack frame",
        "stores": r"(\d+) bytes spill stores",
        "loads": r"(\d+) bytes spill loads",
    }
    parts = re.split(r"Compiling entry function '(\w+)'", log)[1:]
    return {
        kernel: {name: int(re.search(pattern, text)[1]) for name, pattern in patterns.items()}
        | {"shared": sum(map(int, re.findall(r"(\d+) bytes smem", text)))}
        for kernel, text in zip(parts[::2], parts[1::2], strict=True)
    }


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_without_spills_and_can_launch(architecture):
    log, ptx = compiled(architecture)
    assert "warning" not in log.lower()
    assert ".f64" not in ptx
    used = resources(log)
    assert used.keys() == SIGNATURES.keys()
    assert used["sweep_incomplete"]["shared"] >= 4 * 32 * 32
    for kernel, figures in used.items():
        assert figures["stack"] == figures["stores"] == figures["loads"] == 0, kernel
        allotted = -(-figures["registers"] // 8) * 8
        assert figures["registers"] <= REGISTERS_PER_THREAD, kernel
        assert allotted * SIGNATURES[kernel].threads <= REGISTERS_PER_BLOCK, kernel
        assert figures["shared"] <= STATIC_SHARED_BYTES, kernel


def test_the_launcher_reads_each_signature_as_the_compiler_does():
    _, ptx = compiled(ARCHITECTURES[0])
    entries = re.findall(r"\.entry (\w+)\(([^)]*)\)\s*\.maxntid (\d+)", ptx)
    found = {
        kernel: (int(threads), re.findall(r"\.param \.(\w+)", parameters))
        for kernel, parameters, threads in entries
    }
    scalars = {np.int32: "u32", np.float32: "f32"}
    assert found == {
        kernel: (threads, ["u64" if each.is_array else scalars[each.dtype] for each in parameters])
        for kernel, (threads, parameters) in SIGNATURES.items()
    }
