"""Compile the kernels' text with g++ under `host.hpp`, and launch them on host memory."""

import ctypes
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

_HEADER = Path(__file__).with_name("host.hpp")
# A fortified longjmp refuses to change stacks. A float that turns into a double is an error.
_FLAGS = (
    "-std=c++17 -O1 -shared -fPIC -U_FORTIFY_SOURCE -fno-semantic-interposition -Wl,-Bsymbolic "
    "-Wall -Wno-parentheses -Wdouble-promotion -Werror"
)
_lock = threading.Lock()


class KernelFault(AssertionError):
    """What on a device would be silent corruption or a hang."""


@cache
def compiled(text):
    """`{name: HostKernel}` for CUDA source text."""
    sizes = dict(re.findall(r"constexpr int (\w+) = (\d+);", text))
    kernels = re.findall(r"^KERNEL\((\w+)\) (\w+)", text, re.MULTILINE)
    exports = "".join(f"\nEXPORT({name})" for _, name in kernels)
    with tempfile.TemporaryDirectory() as folder:
        target = f"{folder}/kernels.so"
        command = ["g++", *_FLAGS.split(), "-include", _HEADER, "-o", target, "-x", "c++", "-"]
        subprocess.run(command, input=text + exports, text=True, check=True)
        library = ctypes.CDLL(target)
    library.launch.restype = ctypes.c_bool
    return {name: HostKernel(library, name, int(sizes[size])) for size, name in kernels}


class HostKernel:
    """One kernel. `types` are NumPy's characters for its parameters, with * after a pointer's."""

    def __init__(self, library, name, threads):
        self._launch, self._body = library.launch, library[f"call_{name}"]
        self.name, self.threads = name, threads
        types_of = library[f"types_of_{name}"]
        types_of.restype = ctypes.c_char_p
        text = types_of().decode()
        letters, stars = text[: len(text) // 2], text[len(text) // 2 :]
        self.types = [(letter + star).strip() for letter, star in zip(letters, stars, strict=True)]

    def run(self, blocks, values, *, backward, removed_barrier=None):
        """`values` holds each argument's bytes. `removed_barrier` is a file and a line."""
        buffers = [ctypes.create_string_buffer(value) for value in values]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        file, line = removed_barrier or ("", 0)
        with _lock:
            met = self._launch(
                self._body, pointers, blocks, self.threads, backward, file.encode(), line
            )
        if not met:
            raise KernelFault(f"the threads of {self.name} wait at different barriers")
