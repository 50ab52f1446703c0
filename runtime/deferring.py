"""Imports that wait for a module's first use: a small run takes less time than all that it might import."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec


def defer(*names: str) -> None:
    """After this, `from package import module` gives a module that is run when it is first looked into."""
    for name in names:
        if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            package, _, short = name.rpartition(".")
            setattr(sys.modules[package], short, module)
