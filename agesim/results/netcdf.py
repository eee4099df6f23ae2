"""A tree as an HDF5 file that is also valid netCDF-4: each axis is a dimension scale."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from agesim.results.sink import Sink, open_sink
from agesim.results.stored_names import TRUE_NAME, stored_names
from agesim.results.tree import Attribute, Group, Streamed, Variable

Reopen = Callable[[], AbstractContextManager[h5py.File]]

_BLOCK = 1 << 20  # values written at a time
_SCALE_ATTRIBUTES = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


def write_tree(tree: Group, path: Path) -> None:
    with open_sink(path) as sink, h5py.File(sink, "w", track_order=True) as file:
        _write_group(tree, file, sink)


def _write_group(group: Group, target: h5py.Group, sink: Sink) -> None:
    _write_attributes(group.attributes, target)
    names = stored_names([*group.variables, *group.groups])
    items = {name: _write_variable(item, target, names[name], sink) for name, item in group.variables.items()}
    for name, variable in group.variables.items():
        if variable.axes == (name,):
            items[name].make_scale(names[name])
    for name, variable in group.variables.items():
        if variable.axes != (name,):
            for dimension, axis in zip(items[name].dims, variable.axes, strict=True):
                dimension.attach_scale(items[axis])
    for name, child in group.groups.items():
        items[name] = target.create_group(names[name], track_order=True)
        _write_group(child, items[name], sink)
    for name, item in items.items():
        if names[name] != name:
            _write_attributes({TRUE_NAME: name}, item)


def _write_variable(variable: Variable, target: h5py.Group, name: str, sink: Sink) -> h5py.Dataset:
    shape, kind = variable.data.shape, variable.data.dtype.kind
    dtype = h5py.string_dtype() if kind == "O" else np.int8 if kind == "b" else variable.data.dtype

    def values(start: int, box: tuple[int, ...]) -> NDArray[Any]:
        sink.raise_failure()
        flat = variable.part(start, start + math.prod(box)) if math.prod(box) else np.zeros(0)
        items = [_storable(str(text)) for text in flat] if kind == "O" else flat
        return np.asarray(items, dtype).reshape(box)

    if math.prod(shape) <= _BLOCK:
        dataset = target.create_dataset(name, shape, dtype, values(0, shape), track_order=True)
    else:
        dataset, start = target.create_dataset(name, shape, dtype, track_order=True), 0
        for index, box in _blocks(shape):
            dataset[index] = values(start, box)
            start += math.prod(box)
    # netCDF has no flags; xarray knows them by this attribute.
    _write_attributes(variable.attributes | ({"dtype": "bool"} if kind == "b" else {}), dataset)
    return dataset


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[tuple[int | slice, ...], tuple[int, ...]]]:
    """The indices and shapes of boxes that cover an array in C order."""
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= _BLOCK)
    rows = _BLOCK // math.prod(shape[cut + 1 :])
    for outer in np.ndindex(shape[:cut]):
        for row in range(0, shape[cut], rows):
            stop = min(row + rows, shape[cut])
            yield (*outer, slice(row, stop)), (stop - row, *shape[cut + 1 :])


def _write_attributes(attributes: Mapping[str, Attribute], target: h5py.HLObject) -> None:
    for name, value in attributes.items():
        if isinstance(value, str):
            target.attrs[name] = _storable(value)
        elif isinstance(value, int | np.integer | np.bool_):  # R warns of 64 bits, whatever the value
            target.attrs[name] = np.int32(value) if abs(int(value)) < 2**31 else np.int64(value)
        else:
            target.attrs[name] = value


def _storable(text: str) -> str:
    """A file name may hold bytes that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def read_group(source: h5py.Group, reopen: Reopen | None = None) -> Group:
    """Given a way to open the file again, large arrays stay in it until a part is needed."""
    group = Group(read_attributes(source))
    items = {key: source[key] for key in source if isinstance(source.get(key, getlink=True), h5py.HardLink)}
    names = {item: str(item.attrs.get(TRUE_NAME, key)) for key, item in items.items()}
    for item, name in names.items():
        if isinstance(item, h5py.Group):
            group.groups[name] = read_group(item, reopen)
            continue
        attributes = read_attributes(item)
        values: NDArray[Any] | Streamed
        if attributes.pop("dtype", None) == "bool":
            values = item[...].astype(bool)
        elif reopen and item.size > _BLOCK:
            values = Streamed(item.shape, np.dtype(item.dtype.str), partial(_read_later, reopen, item.name))
        else:
            values = _read(item, ())
        axes = (name,) if item.is_scale else tuple(names[dimension[0]] for dimension in item.dims)
        group.variables[name] = Variable(values, axes, attributes)
    return group


def _read(item: h5py.Dataset, index: tuple[int | slice, ...]) -> NDArray[Any]:
    is_text = h5py.check_string_dtype(item.dtype)
    return np.asarray(item.asstr()[index], object) if is_text else np.asarray(item[index])


def _read_later(reopen: Reopen, path: str, start: int, stop: int) -> NDArray[Any]:
    with reopen() as file:
        boxes = _covering(file[path].shape, start, stop)
        return np.concatenate([_read(file[path], index).ravel() for index in boxes])


def _covering(shape: tuple[int, ...], start: int, stop: int) -> Iterator[tuple[int | slice, ...]]:
    """The indices of boxes that make up a flat range: the rest of a row, whole rows, and part of one."""
    size = math.prod(shape[1:])
    first, last = -(-start // size), stop // size
    if start % size:
        row = start // size
        inner = _covering(shape[1:], start - row * size, min(stop - row * size, size))
        yield from ((row, *index) for index in inner)
    if first <= last:
        yield (slice(first, last),)
        if stop % size:
            yield from ((last, *index) for index in _covering(shape[1:], 0, stop % size))


def read_attributes(source: h5py.HLObject) -> dict[str, Attribute]:
    names = [name for name in source.attrs if name not in (*_SCALE_ATTRIBUTES, TRUE_NAME) and name[0] != "_"]
    return {name: _plain(source.attrs[name]) for name in names}


def _plain(value: Any) -> Attribute:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float) else str(value)
