"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from gcicorr.core.errors import ConfigError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL, errno.EIO)

_durable = ContextVar("durable", default=True)


def shortened(text: str, size: int) -> str:
    """Return as many whole letters of a file's name as fit into `size` bytes. File systems count bytes."""
    while len(os.fsencode(text)) > size:
        text = text[:-1]
    return text


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which replaces it once the block ends without error."""
    partial = path.with_name(f".{shortened(path.name, 200)}.{secrets.token_hex(4)}.part")
    try:
        yield partial
        if _durable.get():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        _blame(error, partial, path)
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing_scratch_files() -> Iterator[None]:
    """Let `atomic_path` skip the wait for the disk inside a block, for files that no later command reads."""
    token = _durable.set(False)
    try:
        yield
    finally:
        _durable.reset(token)


@contextmanager
def drafted(path: Path, scratch: Path) -> Iterator[Path]:
    """Yield a path of the same name under `scratch`, which replaces `path` once the block ends well."""
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
        draft = Path(folder) / path.name
        try:
            yield draft
            draft.replace(path)
        except OSError as error:
            _blame(error, draft, path)
            raise


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder for work in progress, and clear away those that killed processes left."""
    for stale in parent.glob(".gcicorr-*.lock"):
        with suppress(Timeout, OSError, NotImplementedError), FileLock(stale, timeout=0):
            _clear(stale)
    with transient_lock(parent, secrets.token_hex(6)) as folder:
        folder.mkdir()
        yield folder


@contextmanager
def transient_lock(parent: Path, name: str) -> Iterator[Path]:
    """Hold a lock that leaves no file behind. Yield the path of a folder that goes with it, if it is made."""
    lock = parent / f".gcicorr-{name}.lock"
    with held_lock(lock):
        try:
            yield lock.with_suffix("")
        finally:
            _clear(lock)


@contextmanager
def held_lock(path: Path) -> Iterator[None]:
    """Wait for a lock file and hold it. Raise `ConfigError` if the file system refuses locks."""
    # Older filelock makes the file 0644 whatever the umask, which shuts out the rest of a group.
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o666))
    try:
        lock = FileLock(path, mode=path.stat().st_mode & 0o777)
    except FileNotFoundError:  # Its holder has just removed it.
        lock = FileLock(path)
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        raise ConfigError(
            f"{path}: the file system refuses locks ({getattr(error, 'strerror', None) or error}); "
            "use a folder on a local disk, or have it mounted with locks (Lustre: flock; NFS: not nolock)"
        ) from error
    try:
        yield
    finally:
        lock.release()


def _blame(error: OSError, draft: Path, path: Path) -> None:
    """Make a failure to write name the file that the user knows."""
    if error.strerror and error.filename in (None, str(draft)):
        error.filename = str(path)


def _clear(lock: Path) -> None:
    shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
    with suppress(OSError):
        lock.unlink()
