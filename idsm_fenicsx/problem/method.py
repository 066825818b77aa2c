"""The choices of method. This is also the [method] table of a case file."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

Count = Annotated[int, Field(ge=1, le=10_000, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]


class Method(BaseModel):
    """Whatever is left out is chosen automatically, and recorded in the result's summary."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: Literal["idsm", "dsm"] = "idsm"
    """The iterative method, or the classical one-step method that it improves on."""
    update: Literal["bfg", "dfp"] = "bfg"
    iterations: Count | None = None
    """Exactly this many. If absent, the loop stops by itself."""
    keep: tuple[Count, ...] = ()
    """The iterations to save."""
    refine: Annotated[bool, Field(strict=True)] | None = None
    """Whether to fit sharp inclusions. By default yes, except after the classical method."""
    alpha: Positive | None = None
    """α in the regularised Dirichlet-to-Neumann map."""
    weight: Literal["distance", "fundamental"] = "distance"
    power: Positive | None = None
    """The exponent p of the first weight R₀."""
    gain: dict[str, Positive] | None = None
    """The paper's W for each coefficient. It replaces the automatic size of the first step."""
    projection: Literal["box", "relaxed"] = "box"
    segment: Positive | None = None
    """For a model with time, the length of a frame."""
    gamma: Annotated[float, Field(gt=0, le=2, strict=True)] = 1.0
    """The order γ of the classical method's boundary norm."""

    @property
    def fits(self) -> bool:
        return self.name == "idsm" if self.refine is None else self.refine

    @model_validator(mode="after")
    def _kept_iterations_exist(self) -> "Method":
        last = 1 if self.name == "dsm" else self.iterations
        if last is not None and max(self.keep, default=0) > last:
            raise ValueError(f"keep asks for iteration {max(self.keep)}, but there are only {last}")
        return self
