"""What the ready-made models share."""

import inspect
from dataclasses import replace

from ssmepi.core.equations.arrays import ArrayFunctions
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters.declarations import Declaration
from ssmepi.core.structure import Equations, Structure


class ReadyMade(StateSpaceModel):
    """Records the keywords that the model takes, so that messages advise no others, and no change of its equations."""

    def _define(
        self, structure: Structure, equations: Equations | ArrayFunctions, params: dict[str, Declaration]
    ) -> None:
        if structure.options is None:
            structure = replace(structure, options=tuple(inspect.signature(type(self)).parameters))
        super()._define(structure, equations, params)
