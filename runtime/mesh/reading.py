"""What can go wrong with a mesh file of any format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rheodg.runtime.errors import InputError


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
            f"it is damaged, or not in the format that {path.suffix} stands for "
            f"({type(error).__name__}: {error}). Save or copy the whole mesh again."
        ) from None
