"""Kernels on demand: from the cache, or generated now and compiled in the background."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from rheodg.codegen import cache
from rheodg.codegen.cache import Entry
from rheodg.codegen.convention import Signature
from rheodg.codegen.options import Options
from rheodg.codegen.recipe import Recipe
from rheodg.codegen.toolchain import Processor

_compilers = ThreadPoolExecutor(2)


@dataclass(frozen=True)
class Pending:
    """A kernel whose signature is known, while the C compiler may still be at work."""

    signature: Signature
    entry: Future[Entry]


def request(recipe: Recipe, options: Options, processor: Processor) -> Pending:
    name = cache.key(recipe, options, processor)
    if entry := cache.find(name):
        done: Future[Entry] = Future()
        done.set_result(entry)
        return Pending(entry.signature, done)
    from rheodg.codegen.compiler import generate  # loopy takes a second to import

    source, signature = generate(recipe, options)
    return Pending(signature, _compilers.submit(cache.publish, name, source, signature, options.target, processor))
