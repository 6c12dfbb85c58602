"""Named groups of settings, chosen by run.preset. The user's own settings win over them."""

from typing import Any

PRESETS: dict[str, dict[str, dict[str, Any]]] = {"default": {}}
