"""Joins the results of a run into its report and ``summary.json``."""

import hashlib
import os
import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cortisource import __version__
from cortisource.headmodel import Head
from cortisource.pipeline.cache import Cache
from cortisource.pipeline.context import Result
from cortisource.pipeline.fingerprints import input_paths
from cortisource.pipeline.output import FORMAT_VERSION, Output
from cortisource.pipeline.packing import digest
from cortisource.pipeline.reporting import write_report
from cortisource.pipeline.settings import Settings
from cortisource.report.page import NOTICE

_LIBRARIES = ("numpy", "scipy", "mne", "nibabel", "numba", "pyvista")
# Headers whose samples or marks lie in other files beside them.
_COMPANIONS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",), ".lay": (".dat",), ".hdr": (".img",)}


def finish(
    results: Mapping[str, Result],
    skipped: Mapping[str, str],
    settings: Settings,
    hashes: Mapping[str, str],
    cache: Cache,
    head: Head | None,
) -> dict[str, Any]:
    """Write the report and then the summary, which marks the run as whole, and return the summary."""
    findings = [(name, finding) for name, result in results.items() for finding in result.findings]
    warnings = list(dict.fromkeys(line for result in results.values() for line in result.warnings))
    output, stages = cache.output, cache.stages
    # What the stages returned is in their digests already. The rest is what the page says about the inputs.
    said = {name: result for name, result in results.items() if name == "recording"}
    cache.digests["description"] = digest([said, warnings, skipped, hashes])
    cache.stage(
        "report",
        lambda _: write_report(
            results,
            warnings=warnings,
            skipped=skipped,
            settings=cache.settings,
            hashes=hashes,
            head=head,
            output=output,
        ),
        needs=[name for name in cache.digests if name not in ("saving", "charm")],
    )
    output.remove_stale()
    versions = {"cortisource": __version__, "python": platform.python_version()}
    summary = {
        "format_version": FORMAT_VERSION,
        "notice": NOTICE,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "settings": settings.as_json(),
        "input_hashes": dict(hashes),
        "quality": {name: values for result in results.values() for name, values in result.quality.items()},
        "warnings": warnings,
        "skipped": dict(skipped),
        "findings": [
            {"analysis": name, "name": f.name, "text": f.text, "headline": f.headline, **f.values}
            for name, f in findings
        ],
        "seconds": dict(stages.seconds),
        "reused": list(stages.reused),
        "computed": dict(stages.computed),
    }
    output.write_json(Output.SUMMARY, summary)
    return summary


def input_hashes(settings: Settings, hash_of: Callable[[Path], str]) -> dict[str, str]:
    """Return the SHA-256 of each input; for one of several files, that of their hashes."""
    hashes = {}
    for key, path in input_paths(settings).items():
        if key == "head" and (path / Output.HEAD).is_dir():
            path = path / Output.HEAD
        beside = [path.with_suffix(suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ())]
        files = sorted(path.rglob("*")) or [path, *beside]
        if settings.out and path.resolve() in settings.out.resolve().parents:
            files = [file for file in files if not file.resolve().is_relative_to(settings.out.resolve())]
        each = [hash_of(file) for file in files if file.is_file() and os.access(file, os.R_OK)]
        hashes[key] = each[0] if len(each) == 1 else hashlib.sha256("".join(each).encode()).hexdigest()
    return hashes
