"""Whole objects under a folder or fsspec URL: atomic writes, and retries after transient errors."""

import errno
import logging
import os
import random
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from time import sleep
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from cloudohc.errors import CloudOHCError, redact
from cloudohc.files import overlap, s3

T = TypeVar("T")
U = TypeVar("U")
log = logging.getLogger(__name__)

ATTEMPTS = 6
FIRST_PAUSE = 0.25  # seconds; doubles with each attempt
WINDOWS = sys.platform == "win32"
IN_USE = "Close any program that has it open, and check that you may change it."

_LASTING = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_NETWORK_LIBRARIES = ("aiohttp", "botocore", "aiobotocore", "fsspec", "urllib3")
_S3 = ("s3://", "s3a://")
_PARTIAL = re.compile(r"(^|/)\.([^/]+)\.[0-9a-f]{32}\.partial$")
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".json": "application/json",
    ".csv": "text/csv; charset=utf-8",
    ".nc": "application/x-netcdf",
    ".parquet": "application/vnd.apache.parquet",
}


class NotPublic(CloudOHCError):
    """S3 refused a reader who has no credentials. It answers so for an absent object too."""


def is_in_use(error: BaseException) -> bool:
    """Whether this may be Windows refusing to replace, delete or open a file that another program has open.

    It reports that just as it does a lack of rights. Refusals by object stores name no file.
    """
    return WINDOWS and isinstance(error, PermissionError) and error.filename is not None


def is_passing(error: BaseException) -> bool:
    """Whether trying again may help: a time-out, a lost connection, throttling, a server error or a reader."""
    if is_in_use(error):
        return True
    if isinstance(error, _LASTING) or "Credentials" in type(error).__name__:
        return False
    if isinstance(status := getattr(error, "status", None), int):
        return status >= 500 or status in (408, 429)
    if isinstance(error, OSError):
        return error.errno not in (errno.EINVAL, errno.ENOSPC, errno.EROFS, errno.ENAMETOOLONG)
    return type(error).__module__.startswith(_NETWORK_LIBRARIES)


def retry(action: Callable[[], T], attempts: int = ATTEMPTS) -> T:
    """Call `action`, backing off after transient errors. The last error is raised as it is."""
    for attempt in range(attempts - 1):
        try:
            return action()
        except Exception as error:
            if not is_passing(error):
                raise
            log.debug("trying again after: %s", redact(str(error)))
            sleep(FIRST_PAUSE * 2**attempt * random.uniform(0.5, 1.5))
    return action()


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """On Windows a virus scanner may hold a new file. That is no reason to lose the work that is done."""
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


def is_url(location: str) -> bool:
    return "://" in location


def split_choice(location: str) -> tuple[str, str]:
    """A file, and what follows the # after its ending: "seas.geojson#Coral Sea"."""
    found = re.fullmatch(r"(.*?\.\w+(?:\?[^#]*)?)#(.*)", location)
    if found is None or os.path.exists(os.path.expanduser(location)):
        return location, ""
    return found[1], found[2].strip()


def unfinished(name: str) -> str:
    """The name of the object that a killed write was to become. Any other name is returned as it is."""
    return _PARTIAL.sub(r"\1\2", name)


def headers(path: str) -> dict[str, str]:
    """What S3 is to tell browsers and caches about an object, as keyword arguments of s3fs's writes."""
    # A release's chunks never change. Pointers, reports and validation results are rewritten.
    is_chunk = overlap.CHUNK.search(path)
    return {
        "ContentType": _CONTENT_TYPES.get(os.path.splitext(path)[1].lower(), "application/octet-stream"),
        "CacheControl": "max-age=86400" if is_chunk else "no-cache",
    }


@dataclass(frozen=True)
class Folder:
    """A local folder or a prefix on object storage. Holds only its URL, so tasks can carry it."""

    url: str

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url.rstrip('/')}/{name}")

    def locate(self, name: str = "", **options: Any) -> tuple[Any, str]:
        """The fsspec file system and the path in it."""
        if self._is_s3:
            # Otherwise s3fs asks for an object's size before each read, to see whether to fetch it in parts.
            options["max_concurrency"] = 1
            # Its pool of ten connections would keep most of our threads waiting.
            configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
            options["config_kwargs"] = {"max_pool_connections": 2 * overlap.THREADS, **configured}
        try:
            # Listings are never cached: other machines write here too.
            if not options and os.path.isabs(self.url):
                fs, root = _on_disk(self.url)
            else:
                fs, root = fsspec.url_to_fs(self.url, use_listings_cache=False, **options)
        except (ImportError, ValueError) as error:
            raise CloudOHCError(f"Cannot open {self.url}: {error}") from None
        return fs, f"{root.rstrip('/')}/{name}" if name else root

    @property
    def _is_s3(self) -> bool:
        return self.url.startswith(_S3)

    @property
    def is_local(self) -> bool:
        return isinstance(self.locate()[0], LocalFileSystem)

    def attempt(self, verb: str, name: str, action: Callable[[Any, str], T]) -> T:
        """Run `action(fs, path)` with retries. A lasting fault, other than absence, is named.

        Where there are no credentials, a bucket is read and listed anonymously.
        """
        fs, path = self.locate(name)
        if transfers := overlap.current.get():  # no request may overtake a write that it could tell of
            transfers.settle((self / name).url if verb == "read" else None)

        def act() -> T:
            try:
                return action(fs, path)
            except Exception as error:
                if type(error).__name__ != "NoCredentialsError" or verb not in ("read", "list"):
                    raise
            try:
                return action(self.locate(anon=True)[0], path)
            except PermissionError:
                raise NotPublic(
                    f"Cannot {verb} {(self / name).url}: it is private or absent, and no credentials were "
                    "found. Check the URL, and sign in or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
                ) from None

        try:
            return retry(act)
        except FileNotFoundError:
            raise
        except Exception as error:
            if not (isinstance(error, OSError) or type(error).__module__.startswith(_NETWORK_LIBRARIES)):
                raise
            remedy = IN_USE if is_in_use(error) else "Check the location, the connection and the credentials."
            raise CloudOHCError(
                f"Cannot {verb} {(self / name).url}: {error or type(error).__name__}. {remedy}"
            ) from None

    def read(self, name: str) -> bytes:
        """The object's bytes; FileNotFoundError if there is none."""
        fetch = partial(self.attempt, "read", name, lambda fs, path: fs.cat_file(path))
        transfers, url = overlap.current.get(), (self / name).url
        return transfers.read(url, fetch) if transfers and overlap.is_result(url) else fetch()

    def read_if_present(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except (FileNotFoundError, NotPublic):
            return None

    def write(self, name: str, data: bytes) -> None:
        """Readers see the old object or the new one, never a part."""
        if (transfers := overlap.current.get()) and transfers.takes(url := (self / name).url):
            transfers.write(url, data, partial(self._write, name, data))
        else:
            self._write(name, data)

    def _write(self, name: str, data: bytes) -> None:
        def put(fs: Any, path: str) -> None:
            if isinstance(fs, LocalFileSystem):
                _replace(path, lambda beside: beside.write_bytes(data))
            else:
                fs.pipe_file(path, data, **(headers(path) if self._is_s3 else {}))

        try:
            self.attempt("write", name, put)
        except FileNotFoundError:
            raise self.no_bucket() from None

    def write_all(self, objects: Mapping[str, bytes]) -> None:
        if (transfers := overlap.current.get()) and all(transfers.takes((self / n).url) for n in objects):
            for name, data in objects.items():
                self.write(name, data)
        else:
            self._each(lambda name: self.write(name, objects[name]), objects)

    def copy_all(self, sources: Mapping[str, str]) -> None:
        """`sources` maps each new name to the object to copy."""
        self._each(lambda name: self.copy(sources[name], name), sources)

    def no_bucket(self) -> CloudOHCError:
        return CloudOHCError(f"Cannot write to {self.url}: its bucket does not exist. Create it first.")

    def _each(self, action: Callable[[str], None], names: Iterable[str]) -> None:
        if transfers := overlap.current.get():
            transfers.settle()
        self.concurrently(action, names)

    def concurrently(self, action: Callable[[U], T], items: Iterable[U]) -> list[T]:
        """`map`, for an action that waits for this folder. Object storage is slow to answer, not to deliver."""
        items = list(items)
        if len(items) < 2 or not overlap.is_remote(self.url):
            return [action(item) for item in items]
        with ThreadPoolExecutor(overlap.THREADS) as pool:
            return list(pool.map(action, items))

    def copy(self, source: str, target: str) -> None:
        """Copy an object that will never change, without moving its bytes where the store allows."""

        def link(source: str, beside: Path) -> None:
            try:
                os.link(source, beside)
            except OSError:
                shutil.copyfile(source, beside)

        def copy(fs: Any, path: str) -> None:
            origin = self.locate(source)[1]
            if isinstance(fs, LocalFileSystem):
                try:
                    os.link(origin, path)
                except OSError:  # its folder is not there yet, its name is taken, or the disk has no links
                    _replace(path, partial(link, origin))
            elif self._is_s3:
                s3.copy(fs, origin, path)
            else:
                fs.cp_file(origin, path)

        self.attempt("write", target, copy)

    def exists(self, name: str) -> bool:
        # fsspec's own `exists` answers False to any fault.
        try:
            self.attempt("read", name, s3.head if self._is_s3 else lambda fs, path: fs.info(path))
        except FileNotFoundError:
            return False
        return True

    def sizes(self) -> dict[str, int]:
        """Every object below this folder, by relative name, with its size in bytes."""
        root = self.locate()[1].rstrip("/")
        try:
            if self._is_s3:
                return self.attempt("list", "", lambda fs, path: dict(s3.listing(fs, path, deep=True)))
            if self.is_local:
                return self.attempt("list", "", lambda _, path: dict(sorted(_files_below(path))))
            found = self.attempt("list", "", lambda fs, path: fs.find(path, detail=True))
        except FileNotFoundError:
            return {}
        return {path[len(root) + 1 :]: info["size"] for path, info in found.items() if path != root}

    def children(self) -> list[str]:
        """The names of the objects and folders directly in this one."""
        try:
            if self._is_s3:
                return sorted(
                    self.attempt("list", "", lambda fs, path: dict(s3.listing(fs, path, deep=False)))
                )
            if self.is_local and os.path.isdir(self.locate()[1]):
                return sorted(self.attempt("list", "", lambda _, path: os.listdir(path)))
            found = self.attempt("list", "", lambda fs, path: fs.ls(path, detail=False))
        except FileNotFoundError:
            return []
        root = self.locate()[1].rstrip("/")  # some servers list an emptied folder inside itself
        return sorted(path.rstrip("/").rsplit("/", 1)[-1] for path in found if path.rstrip("/") != root)

    def delete(self, names: Iterable[str]) -> None:
        """Remove objects; those already gone are no error."""

        def remove(name: str) -> None:
            with suppress(FileNotFoundError):
                self.attempt("delete", name, lambda fs, path: fs.rm_file(path))

        def are_removed(some: list[str]) -> bool:
            return self.attempt(
                "delete", "", lambda fs, root: s3.delete(fs, [f"{root.rstrip('/')}/{n}" for n in some])
            )

        names = list(names)
        if self._is_s3 and len(names) > 1:
            groups = [names[i : i + s3.DELETED_AT_ONCE] for i in range(0, len(names), s3.DELETED_AT_ONCE)]
            names = [name for group in groups if not are_removed(group) for name in group]
        self._each(remove, names)

    def sweep(self, ours: str, keep: Container[str] = ()) -> None:
        """Remove the objects directly in this folder that cloudohc named, and the leavings of killed writes.

        Parameters
        ----------
        ours : str
            A regular expression for whole names, with a digest in it, that no person would give a file.
        keep : container of str
            Names to spare.
        """
        self.delete(n for n in self.children() if n not in keep and re.fullmatch(ours, unfinished(n)))

    def remove_empty_folders(self) -> None:
        """On a disk, remove this folder and those below it as far as they hold no file."""
        if self.is_local:
            for folder, _, _ in os.walk(self.locate()[1], topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)

    def clear(self) -> None:
        """Remove this folder and all below it. Only for one that this run created under a random name."""
        with suppress(FileNotFoundError):
            self.attempt("delete", "", lambda fs, path: fs.rm(path, recursive=True))


def read_url(url: str) -> bytes:
    folder, _, name = url.rpartition("/")
    return Folder(folder).read(name)


@lru_cache(maxsize=256)
def _on_disk(path: str) -> tuple[Any, str]:
    """Finding the file system takes longer than reading a small file."""
    return fsspec.url_to_fs(path, use_listings_cache=False)


def _files_below(folder: str, prefix: str = "") -> Iterator[tuple[str, int]]:
    """Names and sizes, as fsspec finds them in several times as long. It too stays out of linked folders."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _files_below(entry.path, f"{prefix}{entry.name}/")
            else:
                with suppress(FileNotFoundError):  # it has just gone, or is a link to nothing
                    yield prefix + entry.name, entry.stat().st_size


def _replace(path: str, fill: Callable[[Path], object]) -> None:
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    beside = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
    try:
        fill(beside)
        beside.replace(target)
    finally:
        beside.unlink(missing_ok=True)
