"""The kernel cache, on one small kernel."""

import errno
import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import ranks

from rheodg.codegen.build import cache, fingerprint, library, toolchain
from rheodg.codegen.build.errors import CompilerError
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.forms.mass import mass
from rheodg.codegen.kernels.recipe import ProgramRecipe, Routine, recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Backend

USE = "from toolchain.test_cache import use; use()"
OPENCL = toolchain.options_for(None, "curved")


def use(processor=None):
    """Builds the kernel or finds it, checks that it works, and returns its library."""
    kernel = Backend(processor).kernel(ProgramRecipe(Routine.COMBINE), "double")
    ones, result = np.ones(16), np.zeros(16)
    count = 16 // kernel.options.lanes
    kernel(count, first=ones, first_weight=2.0, second=ones, second_weight=3.0, result=result)
    assert (result == 5).all()
    return kernel.entry.path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RHEODG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiler(tmp_path):
    def script(text):
        path = tmp_path / "compiler"
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return str(path)

    return script


def forget_libraries(folder):
    for path in [*folder.glob("library-*"), *folder.glob("*.so")]:
        path.unlink()


def test_a_warm_start_needs_neither_loopy_nor_a_compiler():
    use()
    ranks.succeed(1, "-c", f"{USE}; import sys; assert 'loopy' not in sys.modules", CC="no-such-compiler")


def test_runs_that_start_at_once_all_get_the_kernel(folder, compiler, tmp_path):
    use()
    forget_libraries(folder)
    # Each compiler waits for the other two, so all three runs miss the cache and publish together.
    together = compiler(
        f'cc "$@"; cd {tmp_path}; touch done.$$; until [ $(ls done.* | wc -l) = 3 ]; do sleep 0.1; done'
    )
    runs = [ranks.start(count, "-c", USE, CC=together) for count in (1, 2)]
    assert [ranks.finish(run) for run in runs] == [(0, "")] * 2
    assert len(list(folder.glob("library-*"))) == 1 and not list(folder.glob(".draft*"))
    assert use().parent == folder


def order_of_work(monkeypatch, lengths, **share):
    """Of the sources that are written and of those that are compiled, each known by its length."""
    written, compiled = [], []

    def generate(job, _):
        written.append(job.recipe.arguments[0])
        return "x" * written[-1], signature

    (entry,) = library.build([(ProgramRecipe(Routine.COMBINE), OPENCL)], None)
    signature = entry.signature
    monkeypatch.setattr(library, "free_cores", lambda: 1)
    monkeypatch.setattr(library._Job, "_generate", generate)
    monkeypatch.setattr(library._Job, "compile", lambda job: compiled.append(job.recipe.arguments[0]))
    library.build([(ProgramRecipe(Routine.KEEP_COLUMN, (n,)), OPENCL) for n in lengths], None, **share)
    return written, compiled


def test_ranks_begin_with_their_own_shares(monkeypatch):
    written, compiled = order_of_work(monkeypatch, range(6), rank=1, ranks=3)
    assert written == compiled and written[:2] == [2, 3] and sorted(written) == list(range(6))


def test_a_lone_rank_compiles_the_longest_source_first(monkeypatch):
    assert order_of_work(monkeypatch, [2, 9, 1, 5]) == ([2, 9, 1, 5], [9, 5, 2, 1])


@pytest.mark.parametrize("stage", ["write", "compile"])
def test_a_failure_stops_all_cores(monkeypatch, stage):
    def fail(*_):
        raise CompilerError("out of order")

    monkeypatch.setattr(library, "free_cores", lambda: 3)
    monkeypatch.setattr(library._Job, stage, fail)
    interval = sys.getswitchinterval()
    with pytest.raises(CompilerError, match="out of order"):
        library.build([(ProgramRecipe(Routine.KEEP_COLUMN, (n,)), OPENCL) for n in range(2, 7)], None)
    assert sys.getswitchinterval() == pytest.approx(interval, abs=2e-6)


def test_a_killed_compile_leaves_nothing_in_the_way(folder, compiler, tmp_path):
    use()
    forget_libraries(folder)
    fatal = compiler('while [ "$1" != -o ]; do shift; done; printf "\\177ELF" > "$2"; kill -9 $PPID')
    status, _ = ranks.finish(ranks.start(1, "-c", USE, CC=fatal, TMPDIR=str(tmp_path)))
    assert status == -signal.SIGKILL and not list(folder.glob("*.so"))
    use()


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-9] + b"7" * 9])
@pytest.mark.parametrize("pattern", ["*.so", "*.c", "library-*", "source-*"])
def test_a_damaged_entry_is_made_anew(folder, tmp_path, monkeypatch, pattern, damage):
    use()
    copy = shutil.copytree(folder, tmp_path / "copy")  # this process has loaded the first
    monkeypatch.setenv("RHEODG_CACHE", str(copy))
    (path,) = copy.glob(pattern)
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    use()
    assert path.read_bytes() == whole


def test_a_read_only_folder_is_read_and_new_kernels_go_elsewhere(folder, monkeypatch, caplog):
    caplog.set_level("WARNING", "rheodg")  # the command line, in an earlier test, lowers it
    use()
    write_bytes = Path.write_bytes

    def refuse(path, content):  # permissions do not stop root
        if path.parent == folder:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert use().parent == folder and not caplog.messages
    forget_libraries(folder)
    assert use().parent != folder
    monkeypatch.setenv("CC", "no-such-compiler")
    use()
    (warning,) = [message for message in caplog.messages if "RHEODG_CACHE" in message]
    assert "Read-only" in warning


def test_a_folder_that_cannot_be_made_does_not_stop_a_run(folder):
    folder.write_text("a file")
    assert not use().is_relative_to(folder)


def test_processors_that_share_a_folder_each_get_their_own_code(monkeypatch):
    libraries = [use(processor) for processor in toolchain.runnable()]
    assert len(list(cache.folder().glob("library-*"))) == len(libraries)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert [use(processor) for processor in toolchain.runnable()] == libraries


def test_code_that_the_processor_cannot_run_is_refused(monkeypatch):
    monkeypatch.setattr(toolchain, "runnable", lambda: [toolchain.PROCESSORS["portable"]])
    monkeypatch.setenv("RHEODG_CPU", "x86-64-v4")
    with pytest.raises(CompilerError, match="runs only portable"):
        use()


def test_a_missing_compiler_is_named_with_the_mend(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(CompilerError, match="'no-such-compiler'.*Install gcc or clang.*rheodg generate"):
        use()


def test_a_failing_compiler_speaks_for_itself_and_is_not_remembered(monkeypatch, compiler):
    with monkeypatch.context() as patch, pytest.raises(CompilerError, match="the licence has expired"):
        patch.setenv("CC", compiler("echo the licence has expired >&2; exit 1"))
        use()
    use()


@pytest.mark.parametrize("text", ["exit 0", 'while [ "$1" != -o ]; do shift; done; : > "$2"'])
def test_a_compiler_that_writes_no_library_is_not_remembered(monkeypatch, compiler, text):
    with monkeypatch.context() as patch, pytest.raises(CompilerError, match="wrote no library"):
        patch.setenv("CC", compiler(text))
        use()
    use()


def test_a_library_that_cannot_be_loaded_is_named_and_not_kept(folder, monkeypatch, compiler):
    (unresolved := folder.with_name("more.c")).write_text("void absent(void); void call(void) { absent(); }")
    with monkeypatch.context() as patch:
        patch.setenv("CC", compiler(f'{shlex.join(toolchain.compiler())} {unresolved} "$@"'))
        with pytest.raises(CompilerError, match=r"(?s)combine-\w+\.so: undefined symbol: absent.*CC"):
            use()
    assert not [*folder.glob("library-*"), *folder.glob("*.so")]
    use()


def test_a_library_of_another_system_is_built_again(folder):
    ours = use()
    (key,) = [path.stem for path in folder.glob("library-*")]
    cache.publish(key, cache.find(key).signature, b"of another system", ".so")
    assert use() == ours


def test_a_gcc_that_is_too_old_is_named(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler('[ "$1" = -dM ] && echo "#define __GNUC__ 8"'))
    with pytest.raises(CompilerError, match="is gcc 8, and kernels need gcc 9 or newer"):
        use()


def test_the_environments_own_compiler_is_found_off_the_path(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "cc").touch(0o755)
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    assert toolchain.compiler() == [str(tmp_path / "bin" / "cc")]


def test_the_key_follows_the_files_that_make_a_kernel_and_no_others(monkeypatch):
    options, space = toolchain.options_for(toolchain.host(), "curved"), Space(2, 2)

    def keys(edited=""):
        monkeypatch.setattr(fingerprint, "_stamp", lambda path: str(bool(edited) and path.match(edited)))
        return np.array([fingerprint.fingerprint(recipe(form, space), options) for form in (laplace, mass)])

    for name in ("lanes.h", "c.py", "tables.py", "language/operators.py", "compiler.py"):
        assert (keys(name) != keys()).all()
    assert list(keys("laplace.py") != keys()) == [True, False]
    for name in ("opencl.py", "routines.py", "stages.py"):
        assert (keys(name) == keys()).all()
