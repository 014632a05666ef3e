"""`stoker schema`"""

from typing import Annotated

import typer


def command(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the plant reference instead.")] = False,
) -> None:
    """Print the plant file's JSON Schema, for editors."""
    import json

    from stoker.cli.reference.page import reference_page
    from stoker.cli.reference.schema import editor_schema

    print(reference_page().rstrip() if markdown else json.dumps(editor_schema(), indent=1))
