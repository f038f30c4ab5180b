"""Pickles that say which version of a class wrote them."""

from typing import Any


class Versioned:
    """Pickles its attributes with a version. Release 0.1 wrote none, and fields added since take their defaults."""

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._unversioned(state))

    def _unversioned(self, state: dict[str, Any]) -> dict[str, Any]:
        if state.get("version", 0) > 1:
            raise ValueError(f"this {type(self).__name__} was pickled by a newer torchmocsop, and needs that release")
        return {key: value for key, value in state.items() if key != "version"}
