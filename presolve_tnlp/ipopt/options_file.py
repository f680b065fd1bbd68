"""Ipopt lets its options file win over every other option. To change one of those, we apply the file."""

from dataclasses import replace
from typing import Any

from ..model.settings import Settings
from .option_types import typed_option


def with_file_applied(engine: Any, settings: Settings) -> Settings:
    """The same options, with no file left for Ipopt to read."""
    from_file = {name: typed_option(engine, name, text) for name, text in settings.from_file.items()}
    return replace(settings, added=settings.added | from_file | {"option_file_name": ""}, from_file={})
