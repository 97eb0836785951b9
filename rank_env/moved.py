"""Keeps the paths of modules that have moved importable."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Forwarder:
    def __init__(self, new_paths: Mapping[str, str]) -> None:
        self._new_paths = new_paths

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._new_paths else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's empty module will do, as `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._new_paths[module.__name__])


def forward(package: str, new_names: Mapping[str, str]) -> None:
    """Importing `package.old` gives `package.new`."""
    paths = {f"{package}.{old}": f"{package}.{new}" for old, new in new_names.items()}
    sys.meta_path.append(_Forwarder(paths))
