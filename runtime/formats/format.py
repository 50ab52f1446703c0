"""What a format of mesh files is, and what can go wrong with any."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats.elements import Contents

MAX_FILE_BYTES = 2**30


@dataclass(frozen=True)
class Format:
    read: Callable[[Path], Contents]  # of the main file
    suffixes: tuple[str, ...] = ()
    claims: Callable[[Path], bool] = lambda path: False  # a folder, or a file whatever its suffix
    main_file: Callable[[Path], Path] = lambda path: path
    files: Callable[[Path], list[Path]] = lambda path: [path]  # all that belong to the mesh
    read_labelled: Callable[[Path, str], Contents] | None = None  # with the array that names the boundaries


def check_size(size: int, what: str = "it is") -> None:
    if size > MAX_FILE_BYTES:
        raise too_large(f"{what} larger than the limit of {MAX_FILE_BYTES / 2**30:g} GiB")


def too_large(cause: str) -> InputError:
    return InputError(f"{cause}, and one rank has to read it all. Save a coarser mesh and use `refine`.")


@contextmanager
def guarded(path: Path) -> Iterator[None]:
    """Turns any failure to read the file into a message."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"its format needs a package. Run `pip install {error.name}`.") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error}). Check the file, and the temporary folder.") from None
    except Exception as error:  # The libraries raise errors of every type on a damaged file.
        raise InputError(
            f"it is damaged, or not in the format that {path.suffix or 'its name'} stands for "
            f"({type(error).__name__}: {error}). Save or copy the whole mesh again."
        ) from None
