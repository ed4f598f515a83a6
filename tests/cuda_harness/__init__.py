"""A stand-in for CuPy that runs the engine's real host code and its real CUDA source on the CPU.

It is as strict as a device: its arrays mix with no host array, and fresh memory holds garbage.
Each call is checked against the installed CuPy's own signature, and each launch against the
kernel's parameters and CUDA's limits.
"""

import ctypes
import hashlib
import inspect
import operator
import os
import re
import subprocess
import types
from pathlib import Path

import numpy as np

HEADER = Path(__file__).parent / "emulation.h"
C_TYPES = {
    "long long int": np.int64,
    "unsigned int": np.uint32,
    "int": np.int32,
    "double": np.float64,
    "bool": np.bool_,
    "Complex": np.complex128,
}
FUNCTIONS = (
    "arange",
    "argsort",
    "ascontiguousarray",
    "concatenate",
    "cumsum",
    "flatnonzero",
    "full",
    "minimum",
    "ones",
    "repeat",
    "searchsorted",
    "sort",
    "unique",
    "where",
    "zeros",
)
METHODS = ("all", "any", "astype", "copy", "max", "min", "sum", "view")
OPERATORS = ("add", "sub", "mul", "and", "or", "lshift", "lt", "le", "gt", "ge", "eq", "ne")


def check_call(real, *arguments, **named):
    """Cython gives a signature only in the docstring, and a ufunc none at all."""
    try:
        signature = inspect.signature(real)
    except (TypeError, ValueError):
        declared = re.match(r"[\w.]+\((.*?)\)", real.__doc__ or "")
        assert not declared or all(name in declared[1] for name in named), (real, named)
    else:
        signature.bind(*arguments, **named)


def host(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, list):
        return [host(item) for item in value]
    return value.data if isinstance(value, DeviceArray) else value


class DeviceArray:
    __array_ufunc__ = None
    real = None
    # A test may lower this, to run out of memory.
    most_bytes = 2**40

    def __init__(self, data):
        self.data = np.asarray(data)
        if self.data.nbytes > self.most_bytes:
            raise self.real.cuda.memory.OutOfMemoryError(self.data.nbytes, self.most_bytes)

    dtype = property(lambda self: self.data.dtype)
    nbytes = property(lambda self: self.data.nbytes)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name not in METHODS:
            raise AttributeError(f"the harness does not know ndarray.{name}")

        def method(*arguments, **named):
            check_call(getattr(self.real.ndarray, name), self, *arguments, **named)
            return DeviceArray(getattr(self.data, name)(*arguments, **named))

        return method

    def __len__(self):
        return len(self.data)

    def __getitem__(self, key):
        return DeviceArray(self.data[host(key)])

    def __setitem__(self, key, value):
        self.data[host(key)] = host(value)

    def __int__(self):
        return int(self.data)

    def __bool__(self):
        return bool(self.data)

    def __invert__(self):
        return DeviceArray(~self.data)

    def __abs__(self):
        return DeviceArray(abs(self.data))


for _name in OPERATORS:
    _apply = getattr(operator, f"__{_name}__")
    setattr(DeviceArray, f"__{_name}__", lambda self, other, apply=_apply: DeviceArray(apply(self.data, host(other))))
    setattr(DeviceArray, f"__r{_name}__", lambda self, other, apply=_apply: DeviceArray(apply(host(other), self.data)))


def compile_source(source, folder):
    names = re.findall(r"^(?:KERNEL |ROWS_IN_SHARED\()(\w+)", source, re.MULTILINE)
    text = HEADER.read_text() + source + "".join(f"\nEXPORT({name})" for name in names)
    library = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.so"
    if not library.exists():
        draft = library.with_suffix(f".{os.getpid()}")
        command = [
            "c++",
            "-std=c++17",
            "-shared",
            "-fPIC",
            "-fwrapv",
            "-ffp-contract=off",
            "-Wl,-Bsymbolic",
            "-x",
            "c++",
            "-",
            "-o",
            draft,
        ]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        draft.replace(library)
    return ctypes.CDLL(library)


def launcher(library, name, launched):
    describe = getattr(library, f"describe_{name}")
    describe.restype = ctypes.c_char_p
    parameters = re.search(r"Parameters = [{<](.*)[}>]", describe().decode())[1].replace("const ", "").split(", ")

    def launch(grid, block, arguments):
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024 and type(grid[0]) is type(block[0]) is int
        assert isinstance(arguments, tuple) and 8 * len(arguments) <= 4096
        cells = []
        for parameter, argument in zip(parameters, arguments, strict=True):
            assert isinstance(argument, DeviceArray if parameter.endswith("*") else np.generic), (name, parameter)
            assert argument.dtype == C_TYPES[parameter.rstrip("* ")], (name, parameter, argument.dtype)
            if parameter.endswith("*"):
                assert argument.data.flags.c_contiguous
            cells.append(np.array(argument.data.ctypes.data if parameter.endswith("*") else argument))
        launched.append(name)
        addresses = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        assert getattr(library, f"launch_{name}")(grid[0], block[0], addresses), "threads diverged at a barrier"

    return launch


def emulated_cupy(real, folder):
    DeviceArray.real = real
    fake = types.ModuleType("cupy")
    fake.launched, fake.uploaded = [], []

    def offer(name, function):
        def checked(*arguments, **named):
            check_call(getattr(real, name), *arguments, **named)
            return function(*arguments, **named)

        setattr(fake, name, checked)

    def on_device(function):
        return lambda *arguments, **named: DeviceArray(
            function(*map(host, arguments), **{k: host(v) for k, v in named.items()})
        )

    def upload(array):
        assert isinstance(array, np.ndarray)
        fake.uploaded.append(array.nbytes)
        return DeviceArray(array.copy())

    def garbage(count, dtype):
        return DeviceArray(
            np.full(count * np.dtype(dtype).itemsize, 1 if dtype is np.bool_ else 0x5B, np.uint8).view(dtype)
        )

    def module(code, options):
        assert isinstance(options, tuple)
        library = compile_source(code, folder)
        return types.SimpleNamespace(get_function=lambda name: launcher(library, name, fake.launched))

    for name in FUNCTIONS:
        offer(name, on_device(getattr(np, name)))
    for name, function in (
        ("asarray", upload),
        ("empty", garbage),
        ("RawModule", module),
        ("asnumpy", lambda array: array.data.copy()),
    ):
        offer(name, function)
    # Loading NVRTC needs the real cupy under its name.
    real.cuda.nvrtc.getVersion()
    fake.cuda = types.SimpleNamespace(runtime=types.SimpleNamespace(getDeviceCount=lambda: 1), nvrtc=real.cuda.nvrtc)
    return fake
