"""Reading users' files, however they were saved, and writing ours safely."""

from simstadium.files.documents import read_toml
from simstadium.files.writing import write_text

__all__ = [
    "read_toml",
    "write_text",
]
