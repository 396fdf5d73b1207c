"""What results have in common."""

from typing import Any, NoReturn

import numpy as np


class Immutable:
    """A result. Its tables are handed out as copies, so nothing that a caller does can change it."""

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
