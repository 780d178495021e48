"""Takes the light install's metadata from the project's own, so that every requirement is written once."""

import tomllib
from pathlib import Path

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.requirements import Requirement


class LightMetadata(MetadataHookInterface):
    def update(self, metadata: dict) -> None:
        full = tomllib.loads((Path(self.root).parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        for key in ("description", "license", "requires-python", "scripts"):
            metadata[key] = full[key]
        extras = full["optional-dependencies"]
        left_out = [line for line in full["dependencies"] if Requirement(line).name in self.config["leave-out"]]
        kept = [line for line in full["dependencies"] if line not in left_out]
        metadata["dependencies"] = kept + extras[self.config["add-extra"]]
        metadata["optional-dependencies"] = {
            name: lines + left_out if name in self.config["training-extras"] else lines
            for name, lines in extras.items()
        }
