"""JSON documents, within limits."""

import json
import re
from collections.abc import Callable
from typing import Any

from med_input import limits
from med_input.errors import InputError
from med_input.text.files import TextFile


def is_json(file: TextFile) -> bool:
    start = "".join(file.head[:100]).lstrip()
    return re.match(r'\[\s*[\[{\]]|\{\s*"', start) is not None


def load_json(file: TextFile, condense: Callable[[dict[str, Any]], Any], hint: str = "") -> Any:
    """The document, with each object replaced by what `condense` makes of it as it is parsed."""
    if file.size > limits.JSON_BYTES:
        cause = f"larger than the limit of {limits.JSON_BYTES // 2**20:,} MiB for JSON"
        raise file.error(None, cause + hint)
    with file.open() as stream:
        text = stream.read()
    try:
        return json.loads(text, object_hook=condense)
    except json.JSONDecodeError as error:
        cause = f"the JSON is broken or cut short at column {error.colno}: {error.msg}"
        raise file.error(error.lineno, cause) from error
    except RecursionError:
        raise file.error(None, "the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise file.error(None, "the JSON holds a number that is too long") from error
