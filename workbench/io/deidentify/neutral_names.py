"""The numbers in neutral names such as "condition 48213"."""

import hmac
import secrets
from contextlib import suppress

from workbench import places
from workbench.core.errors import FileError
from workbench.io.files.access import writing

_KEY_FILE = "neutral-names.key"
_UNSAVED_KEY = secrets.token_bytes(32)


def naming_key() -> bytes:
    """Return this user's secret, without which a neutral name cannot be traced by guessing.

    Where the settings cannot be written, it lasts as long as the process.
    """
    path = places.settings_folder() / _KEY_FILE
    with suppress(OSError, FileError):  # Another process may be first, and then its key holds.
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with writing(path, overwrite=False) as scratch:
                scratch.touch(0o600)
                scratch.write_bytes(secrets.token_bytes(32))
    with suppress(OSError):
        return path.read_bytes()
    return _UNSAVED_KEY


def number_for(text: str, key: bytes) -> int:
    """Return five digits that are the same for the same text, in every file of this user's.

    Counting from 1 instead would give one name to different conditions in different files.
    """
    return (
        10_000 + int.from_bytes(hmac.digest(key, text.encode(errors="replace"), "sha256")) % 89_000
    )
