"""Writing a file so that a failure, such as a full disk, leaves what was there."""

import errno
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

# The folder takes no new file, the owner cannot be kept, or the file is mounted on its own.
CANNOT_REPLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV)


def write_whole(path: Path, content: bytes) -> None:
    """All of the content or none of it. The file keeps its links, owner and permissions."""
    try:
        if not path.exists():
            _replace(path, content)
        elif not path.is_file():  # A pipe or a device has no contents to keep.
            path.write_bytes(content)
        elif not _is_replaced(path, content):
            _overwrite(path, content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _is_replaced(path: Path, content: bytes) -> bool:
    """Replace an existing file, unless its other names would keep the old one, or we may not."""
    os.close(os.open(path, os.O_WRONLY))  # Renaming would get round a file's being read-only.
    if path.stat().st_nlink > 1:
        return False
    try:
        _replace(path, content)
    except OSError as error:
        if error.errno in CANNOT_REPLACE:
            return False
        raise
    return True


def _replace(path: Path, content: bytes) -> None:
    """Write beside the file, and rename: no reader and no crash sees a part."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".hetstats-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                old, new = target.stat(), draft.stat()
                if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                    shutil.chown(draft, old.st_uid, old.st_gid)
                shutil.copystat(target, draft)  # Writing then renews the time.
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _overwrite(path: Path, content: bytes) -> None:
    """Write in place. The old bytes still have their room, so they can be put back."""
    old = path.read_bytes()
    try:
        with path.open("r+b") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        # This may stop where the write did, and beyond that nothing has changed.
        with suppress(OSError), path.open("r+b") as file:
            file.truncate(len(old))
            file.write(old)
        raise
    os.truncate(path, len(content))
