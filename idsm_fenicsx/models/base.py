"""What a model must state."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from ..errors import InputError
from ..support.arrays import Array

type Expression = Any  # UFL ships no types that a checker can use
type Form = Any
type Fields = Mapping[str, Expression]


@dataclass(frozen=True)
class Coefficient:
    """A material property, constant on each cell.

    `background` is its default value, and `limits` the range that physics allows. `typical` is a
    usual value in an inclusion, which guides the fit where the data cannot. With `known=True` it
    has no inclusions: the user may set its background, and it is not reconstructed.
    """

    name: str
    _: KW_ONLY
    background: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    typical: float | None = None
    known: bool = False

    def __post_init__(self) -> None:
        # The name goes into tables, XML and pictures.
        if not re.fullmatch(r"[^\W\d_][\w -]*", self.name):
            raise InputError(
                f"A coefficient's name starts with a letter and has no punctuation; {self.name!r} "
                "will not do."
            )


class Model(ABC):
    """The equation A[y] y + B[u](y) = f for a state y, as two forms in `dx` and `ds`.

    Jacobians and adjoints are derived from the forms.
    """

    coefficients: ClassVar[tuple[Coefficient, ...]]
    components: int = 1
    """With more than one, `y` and `v` are vectors. A complex state is its two real parts."""
    couples_components: ClassVar[bool] = True
    """False promises that no form mixes two components, which makes the matrices sparser."""
    _coupled_in: int = 1
    """Unless it couples them all, the length of each run of components that it does."""
    _is_definite: ClassVar[bool] = True
    """Whether a symmetric matrix of it is likely to be definite, and so to need no pivoting."""
    has_time: ClassVar[bool] = False
    """True adds ∂y/∂t to the equation."""
    initial_state: ClassVar[float] = 0.0
    """The constant from which Newton's method starts, if the model is nonlinear."""

    @abstractmethod
    def a(self, y: Expression, v: Expression, frozen: Expression, background: Fields) -> Form:
        """⟨A[frozen] y, v⟩: the body without inclusions.

        Linear in `y`; any nonlinearity goes through `frozen`.
        """

    @abstractmethod
    def b(self, y: Expression, v: Expression, u: Fields, background: Fields) -> Form:
        """⟨B[u](y), v⟩: what the changes `u` of the coefficients add.

        Linear in `u`, and any function of `y`.
        """

    def terms(self, u: Mapping[str, Array], background: Mapping[str, Array]) -> Mapping[str, Array]:
        """What `b` receives as `u`, cell by cell. Override it if B is not linear in the changes.

        Use only arithmetic: it is differentiated by a complex step.
        """
        return u

    def _remark(self, name: str, value: float) -> str:
        """What an inclusion of that value is, if that has a name."""
        return ""
