"""Taking a directory for a run, and finding where the run goes on."""

import warnings
from contextlib import suppress
from pathlib import Path

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import InputError, StorageError
from hpcflock.job import Job, check_same_run
from hpcflock.job.identity import mended_functions, rule_changes
from hpcflock.storage.atomic import failures_name, temporary_beside
from hpcflock.storage.checksums import opened
from hpcflock.storage.manifest import MANIFEST, Manifest, Part, failure_in, find_manifest, write_manifest
from hpcflock.storage.reading import intact_checkpoints


def stored_run(job: Job, directory: Path, rule: dict[str, str] | None = None) -> Manifest | None:
    """The manifest of the run that the job continues, or None if it begins one. `rule` is `job.rule()`."""
    manifest = find_manifest(directory)
    if manifest is None:
        return None
    try:
        excused = job.function_digests() if job.trusts_functions else mended_in(job, directory, manifest)
        wanted = (rule or job.rule()) if manifest.rule else {}
        wanted = wanted | {label: manifest.rule[label] for label in excused if label in manifest.rule}
        other_rule = rule_changes(manifest.rule, wanted) if manifest.rule else None
        check_same_run(manifest.identity, job, other_rule)
    except InputError as error:
        raise InputError(f"{directory}: {error}") from None
    return manifest


def mended_in(job: Job, directory: Path, manifest: Manifest) -> list[str]:
    """A function that has ended the run may change, or its checkpoint would be of no use."""
    return mended_functions(job, manifest.rule, map(failure_in, [directory]))


def usable_checkpoints(directory: Path, manifest: Manifest, comm: Communicator) -> list[Part]:
    """Steps after a damaged checkpoint are taken again, to the same bits. Lost output is an error."""

    def check_output() -> None:
        for part in manifest.parts:
            with opened(directory, part):
                pass

    try:
        comm.on_first(check_output)
    except StorageError as error:
        raise StorageError(f"{error}; restore it from a copy, or run into a new directory") from None
    intact, problems = intact_checkpoints(directory, manifest, comm)
    fallback = f"the checkpoint of step {intact[-1].step}" if intact else "step 0"
    for problem in problems if comm.rank == 0 else ():
        warnings.warn(f"{problem}; going on from {fallback}", stacklevel=2)
    return intact


def create_directory(directory: Path, manifest: Manifest) -> None:
    """It appears with its manifest, so that it opens however early the run is killed."""
    if directory.exists():
        return
    draft = temporary_beside(directory)
    with failures_name(directory, "created"):
        draft.mkdir(parents=True)
    try:
        write_manifest(draft, manifest)
        # If another process has made it meanwhile, the claim decides who goes on.
        with suppress(OSError):
            draft.rename(directory)
    except StorageError as error:
        raise StorageError(str(error).replace(str(draft), str(directory))) from None
    finally:
        with suppress(OSError):
            (draft / MANIFEST).unlink(missing_ok=True)
            draft.rmdir()
