"""Remembering arrays within a memory budget."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

import numpy as np


class Memo:
    """Forgets the least recently used arrays beyond `budget_mb`. A copy sent to another process starts empty."""

    def __init__(self, budget_mb: int = 256) -> None:
        self._budget_mb, self._bytes = budget_mb, 0
        self._arrays: OrderedDict[Hashable, np.ndarray] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        if key in self._arrays:
            self._arrays.move_to_end(key)
            return self._arrays[key]
        array = self._arrays[key] = compute()
        array.flags.writeable = False
        self._bytes += array.nbytes
        while self._bytes > self._budget_mb * 2**20:
            self._bytes -= self._arrays.popitem(last=False)[1].nbytes
        return array

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Memo, (self._budget_mb,)
