"""Comparing outputs bit for bit."""

from fastjit.formats.core.files import WORK_FOLDER


def contents(folder):
    """The bytes of every file, work in progress aside."""
    files = (path for path in folder.rglob("*") if path.is_file() and WORK_FOLDER not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def same_results(first, second):
    summaries = [
        {key: value for key, value in one.summary.items() if key not in ("profile", "input", "files")}
        for one in (first, second)
    ]
    return summaries[0] == summaries[1] and first.dataset.identical(second.dataset)
