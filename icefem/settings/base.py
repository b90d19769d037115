"""The base of every table of settings, which serves case files and Python alike."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """Frozen, and strict about names, so that a misspelt key never vanishes."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False, defer_build=True
    )


def _beside_case(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


InputPath = Annotated[Path, AfterValidator(_beside_case)]
"""A path, taken from the case file's folder (the validation context's "folder") or the working directory."""
