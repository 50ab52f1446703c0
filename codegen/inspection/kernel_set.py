"""Writes kernels' sources into a folder, with a manifest of their signatures, layouts and costs."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.build.fingerprint import fingerprint
from rheodg.codegen.build.library import Request
from rheodg.codegen.build.toolchain import Processor
from rheodg.codegen.kernels.recipe import FormRecipe
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.convention import Argument, Signature

MANIFEST = "manifest.json"
_MAKER = "rheodg generate"


def earlier_files(folder: Path) -> list[Path] | None:
    """Those of a set that is in the folder already. None if the manifest there is someone else's."""
    if not (folder / MANIFEST).exists():
        return []
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        names = {kernel["file"] for kernel in manifest["kernels"]}
        return (
            [path for path in folder.iterdir() if path.name in names] if manifest["maker"] == _MAKER else None
        )
    except (ValueError, KeyError, TypeError):
        return None


def write_set(requests: Sequence[Request], processor: Processor | None, folder: Path) -> None:
    """Replaces an earlier set. Without a processor the kernels are OpenCL's."""
    requests = sorted(requests, key=lambda request: (request[0].describe(), repr(request[1])))
    entries, taken, kernels = library.build(requests, None), Counter[str](), []
    folder.mkdir(parents=True, exist_ok=True)
    for path in earlier_files(folder) or ():
        path.unlink()
    for (recipe, options), entry in zip(requests, entries, strict=True):
        stem, source = _stem((recipe, options)), entry.path.read_bytes()
        taken[stem] += 1
        path = folder / f"{stem}{f'_{taken[stem]}' * (taken[stem] > 1)}{entry.path.suffix}"
        path.write_bytes(source)
        kernels.append(
            {"file": path.name, "sha256": hashlib.sha256(source).hexdigest(), "recipe": recipe.describe()}
            | {"geometry": options.geometry, "precision": options.precision}
            | {"fingerprint": fingerprint(recipe, options)}
            | _describe(entry.signature)
        )
    manifest: dict[str, Any] = {"format": 1, "maker": _MAKER, "target": "c" if processor else "opencl"}
    if processor:
        manifest |= {"cpu": processor.name, "flags": " ".join([*toolchain.FLAGS, *processor.flags])}
    (folder / MANIFEST).write_text(_as_json(manifest | {"kernels": kernels}) + "\n", encoding="utf-8")


def _stem(request: Request) -> str:
    recipe, options = request
    space = recipe.arguments[0] if isinstance(recipe, FormRecipe) else None
    size = f"_{space.dim}d_k{space.degree}" if isinstance(space, Space) else ""
    return recipe.name + size + "_float" * (options.precision == "float")


def _describe(signature: Signature) -> dict[str, Any]:
    def layout(argument: Argument) -> str:
        extents = ["", *argument.shape, *[signature.lanes] * argument.laned]
        return "" if argument.role == "parameter" else "".join(f"[{extent}]" for extent in extents)

    arguments = [
        {"name": a.name, "role": a.role, "type": a.type, "layout": layout(a), "written": a.written}
        for a in signature.arguments
    ]
    return {key: value for key, value in asdict(signature).items() if key != "arguments"} | {
        "arguments": arguments
    }


def _as_json(value: Any, indent: str = "") -> str:
    """Indented, but with each argument on one line."""
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _as_json(item, inner) for item in value) + f"\n{indent}]"
    if isinstance(value, dict) and any(isinstance(item, list) for item in value.values()):
        rows = (f"{inner}{json.dumps(key)}: {_as_json(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    return json.dumps(value)
