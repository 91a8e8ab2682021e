"""Keeps a user's `common.py`, or `protos` folder, from hiding the packages of those names that fleetbid installs."""

import importlib.util
import sys
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

_PACKAGES = ("protos", "common", "aggregator_node", "so_node", "coordinator")


def uncover_own_packages() -> None:
    for name in _PACKAGES:
        own, loaded = Path(__file__).parent.parent / name, sys.modules.get(name)
        spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(name)
        folders = list(spec.submodule_search_locations or ()) if spec else []
        if spec and own.resolve() not in [Path(folder).resolve() for folder in folders]:
            sys.modules[name] = _shared(own, spec, loaded)


def hides_own_packages(folder: str) -> bool:
    """Whether this folder, early on the import path, would."""
    theirs = any(Path(folder, file).is_file() for name in _PACKAGES for file in (f"{name}.py", f"{name}/__init__.py"))
    return theirs and Path(folder).resolve() != Path(__file__).parent.parent.resolve()


def _shared(own: Path, theirs: ModuleSpec, loaded: ModuleType | None) -> ModuleType:
    """One module for both: our submodules, and for any other name the user's, which runs only once it is asked for."""
    spec = ModuleSpec(theirs.name, None, is_package=True)
    spec.submodule_search_locations = [str(own), *(theirs.submodule_search_locations or ())]
    shared = importlib.util.module_from_spec(spec)

    @cache
    def users_module() -> ModuleType:
        module = loaded or importlib.util.module_from_spec(theirs)
        if not loaded and theirs.loader:
            theirs.loader.exec_module(module)
        return module

    def users_name(name: str) -> object:
        if name == "__all__":
            return getattr(users_module(), name, [each for each in vars(users_module()) if not each.startswith("_")])
        if name.startswith("__") or (own / name).exists() or (own / f"{name}.py").exists():
            raise AttributeError(name)
        return getattr(users_module(), name)

    vars(shared)["__getattr__"] = users_name
    return shared
