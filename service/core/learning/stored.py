"""The stored form of a learnt cell: a cell file, with how far the pack has shown it."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from drivers.arrays import Floats
from service.core.cells.document import CellDocument
from service.core.cells.families import family_name
from service.core.cells.model import CellModel, Coverage
from service.core.parsing import unreadable

_Share = Annotated[float, Field(ge=0, le=1)]


class _Coverage(BaseModel):
    family: str
    low_soc: _Share
    high_soc: _Share
    soc_sigma: tuple[_Share, _Share, _Share]
    capacity_sigma: _Share


class _Stored(BaseModel):
    model: CellDocument
    coverage: _Coverage


def as_measured(model: CellModel, size: Floats) -> CellModel:
    """A learnt model as it stands alone. `size` is each cell's capacity over its label."""
    assert model.coverage
    low, high = (f"{100 * soc:.0f}" for soc in (model.coverage.low_soc, model.coverage.high_soc))
    assumptions = (
        f"The pack has shown the curve from {low} to {high} % SOC; the rest is a typical one.",
        "Empty and full are where a typical curve puts them, so the capacity is good to about "
        f"{max(100 * model.coverage.capacity_sigma, 1):.0f} %.",
        "The time constants, and how resistance changes with temperature, are typical ones.",
    )
    capacity_ah, credit = (
        model.capacity_ah * float(size.mean()),
        "Learnt from a pack by cellbalance",
    )
    return replace(model, capacity_ah=capacity_ah, assumptions=assumptions, credit=credit)


def encode(model: CellModel, size: Floats) -> dict[str, Any]:
    coverage = _Coverage.model_validate(model.coverage, from_attributes=True)
    document = CellDocument.of(as_measured(model, size))
    return _Stored(model=document, coverage=coverage).model_dump()


def decode(stored: object) -> CellModel:
    """Raises ValueError."""
    try:
        found = _Stored.model_validate(stored)
    except ValidationError as error:
        raise unreadable("the learnt cell", error) from None
    return replace(found.model.cell(), coverage=Coverage(**dict(found.coverage)))


def for_pack(learnt: CellModel, first_guess: CellModel) -> CellModel:
    """With the config's label and limits. Raises ValueError for another chemistry."""
    if (was := family_name(learnt)) != (now := family_name(first_guess)):
        raise ValueError(f"the learnt cell is of the family {was}, and the config's is {now}")
    keys = {key: getattr(first_guess, key) for key in ("capacity_ah", "min_v", "max_v")}
    return replace(learnt, **keys)
