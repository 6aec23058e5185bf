"""What every section has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
