"""What the sessions of one survey share while each is read in turn."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from jscr.config.sections import Data


@dataclass
class Shared:
    parsed: dict[Any, Any] = field(default_factory=dict)  # whole tables, so each is parsed once
    sessions: tuple[str, ...] = ()  # the labels, if several are fitted together
    covariates: tuple[str, ...] = ()  # of those sessions, with `session` itself
    own_lengths: tuple[str, ...] = ()  # those whose occasions the sessions table gives
    is_listed: bool = False  # a sessions table vouches for the session, though it has no rows
    centre: np.ndarray | None = None  # of the plane that the first was projected onto, in degrees

    @property
    def are_several(self) -> bool:
        return len(self.sessions) > 1


class _SharingData(Data):
    _shared: Shared = PrivateAttr()


def sharing(data: Data) -> Data:
    """A copy of `[data]` for one reading. Its own copies have the same `shared_by`."""
    copy = _SharingData.model_construct(set(data.model_fields_set), **dict(data))
    copy._shared = Shared()
    return copy


def shared_by(data: Data) -> Shared:
    return data._shared if isinstance(data, _SharingData) else Shared()
