"""Which files of a BIDS dataset apply to another, by the inheritance principle."""

import os
from pathlib import Path


def entities(path: Path) -> dict[str, str]:
    """Return ``{"sub": "01", "task": "rest"}`` for ``sub-01_task-rest_eeg.edf``."""
    return dict(part.partition("-")[::2] for part in path.name.split("_")[:-1])


def inherited(path: Path, ending: str, own: tuple[str, ...] = ()) -> list[Path]:
    """Return the files that apply to one, the most specific last. Their `own` entities need not match."""
    labels = entities(path)
    folders = list(Path(os.path.normpath(path.absolute())).parents[:4])
    subject = next((i for i, folder in enumerate(folders) if folder.name == f"sub-{labels.get('sub')}"), None)
    if subject is None:
        folders = folders[:1]
    else:
        folders = folders[: subject + 1 + (folders[subject].parent / "dataset_description.json").is_file()]

    def applies(file: Path) -> bool:
        matching = (key in own or labels.get(key) == label for key, label in entities(file).items())
        return file.name.split("_")[-1] == ending and all(matching)

    def shared(file: Path) -> int:
        return len(entities(file).items() & labels.items())

    return [
        path.with_name(file.name) if folder == folders[0] else file
        for folder in reversed(folders)
        for file in sorted(filter(applies, folder.glob(f"*{ending}")), key=lambda file: (shared(file), file))
    ]
