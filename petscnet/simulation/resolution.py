"""Whether the grid resolves the veins."""

from collections.abc import Callable

from petscnet.schemes.system import State
from petscnet.settings.options import Settings


class ResolutionWatch:
    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._h = max(side / n for side, n in zip(settings.size, settings.N, strict=True))

    def watch(self, state: State, is_last: bool) -> None:
        """Called with every state."""

    def summary(self, state: State) -> dict[str, float | None]:
        return {"cells_per_vein": state.vein_width / self._h if state.vein_width else None}
