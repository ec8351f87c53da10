"""A stand-in for CuPy that refuses what CuPy refuses. `host_device` installs it.

Its arrays are not NumPy's, and do not mix with them. They have only the members that are listed here, and a test looks
each of those up in the real CuPy. NumPy does their work, at once, so a wait is only counted.
"""

import operator
import threading
import time
import weakref
from types import ModuleType, SimpleNamespace

import numpy as np

ATTRIBUTES = "dtype", "flags", "nbytes", "ndim", "shape", "size"
METHODS = "astype", "copy", "ravel", "reshape", "view", "argmin", "min", "any", "all", "sum"
OPERATORS = "add", "sub", "mul", "truediv", "floordiv", "mod", "and", "or", "lt", "le", "gt", "ge", "eq", "ne"
MAKERS, FUNCTIONS = ("arange", "full", "zeros"), ("argwhere", "ascontiguousarray", "minimum", "where")

allocations = []  # bytes
held = []  # bytes that are allocated, and negative ones that are freed
uploads = []  # bytes
downloads = []  # cells
waits = []  # the threads that have spun until the device was done
unordered = []  # what CuPy was asked to do on a stream that kernels do not wait for
joins = []  # pairs of a stream and another that it was made to wait for
settings = SimpleNamespace(counts_warps=False, fault=None)
_current = threading.local()


def current_device():
    return getattr(_current, "device", 0)


def _wait(*, spins=True):
    """Once a wait that sleeps has found the device done, the next takes no time."""
    if settings.fault:
        raise RuntimeError(settings.fault)
    if spins and not getattr(_current, "is_done", False):
        waits.append(threading.current_thread().name)
    _current.is_done = not spins


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self.ptr, self.non_blocking = 0 if null else id(self), non_blocking

    def __enter__(self):
        _current.streams = [*getattr(_current, "streams", []), self]
        return self

    def __exit__(self, *_):
        _current.streams.pop()

    def record(self):
        return SimpleNamespace(stream=self)

    def wait_event(self, event):
        joins.append((self, event.stream))


def _current_stream():
    return [Stream.null, *getattr(_current, "streams", [])][-1]


def _on_current_stream(what):
    if _current_stream().non_blocking:
        unordered.append(what)


class Event:
    def __init__(self, block=False):
        self.block = block

    def record(self):
        _on_current_stream("event")
        self.time = time.perf_counter()

    def synchronize(self):
        _wait(spins=not self.block)


def _for_numpy(value):
    if isinstance(value, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(value)}")
    return value._cells if isinstance(value, DeviceArray) else value


def _index(key):
    """CuPy uploads an index that is on the host."""
    parts = key if isinstance(key, tuple) else (key,)
    return *(_for_numpy(_asarray(part) if isinstance(part, np.ndarray | list) else part) for part in parts), ...


def _on_device(function, name):
    def call(*arguments, **keywords):
        _on_current_stream(name)
        result = np.asarray(function(*map(_for_numpy, arguments), **keywords))
        if not any(isinstance(each, DeviceArray) and np.may_share_memory(each._cells, result) for each in arguments):
            allocations.append(result.nbytes)
            held.append(result.nbytes)
            weakref.finalize(result, held.append, -result.nbytes)
        if name == "argwhere":  # The host must learn the size of its result.
            _wait()
        return DeviceArray(result)

    return call


class DeviceArray:
    __slots__ = ("_cells",)
    __array_ufunc__ = None

    def __init__(self, cells):
        assert cells.dtype.kind in "biuf", f"Unsupported dtype {cells.dtype}"
        self._cells = cells

    @property
    def data(self):
        return SimpleNamespace(ptr=self._cells.ctypes.data if self.size else 0)

    @property
    def __cuda_array_interface__(self):
        return self._cells.__array_interface__

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def get(self):
        _on_current_stream("get")
        downloads.append(self.size)
        _wait()
        return self._cells.copy()

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __len__(self):
        return len(self._cells)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key):
        parts = _index(() if key is ... else key)
        if any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts):
            _wait()
        return DeviceArray(self._cells[parts])

    def __setitem__(self, key, value):
        _on_current_stream("assignment")
        self._cells[_index(() if key is ... else key)] = _for_numpy(value)


def _asarray(given, dtype=None):
    if hasattr(given, "__cuda_array_interface__"):
        cells = np.asarray(SimpleNamespace(__array_interface__=given.__cuda_array_interface__, owner=given), dtype)
        return given if isinstance(given, DeviceArray) and dtype is None else DeviceArray(cells)
    array = _on_device(lambda: np.array(given, dtype), "asarray")()
    uploads.append(array.nbytes)
    return array


def _rubbish(shape, dtype):
    return np.full(shape, -0x5A5A5A5A5A5A5A5B).astype(dtype)


for _name in ATTRIBUTES:
    setattr(DeviceArray, _name, property(operator.attrgetter(f"_cells.{_name}")))
for _name in (*METHODS, *(f"__{name}__" for name in OPERATORS)):
    setattr(DeviceArray, _name, _on_device(getattr(np.ndarray, _name), _name))

Stream.null = Stream(null=True)
cupy = ModuleType("cupy")
vars(cupy).update({name: _on_device(getattr(np, name), name) for name in MAKERS + FUNCTIONS})
cupy.ndarray, cupy.asarray, cupy.empty = DeviceArray, _asarray, _on_device(_rubbish, "empty")
cupy.array = lambda given: _asarray(given).copy()
cupy.from_dlpack = lambda given: DeviceArray(np.from_dlpack(given))
cupy.cuda = SimpleNamespace(
    Event=Event,
    Stream=Stream,
    get_current_stream=_current_stream,
    get_elapsed_time=lambda begin, end: end.time - begin.time,  # as if it were a thousand times as fast
    runtime=SimpleNamespace(
        getDevice=current_device,
        setDevice=lambda number: setattr(_current, "device", number),
        getDeviceProperties=lambda _: {"name": b"a stand-in on the host"},
    ),
)
