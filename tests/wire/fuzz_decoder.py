"""Coverage-guided fuzzing, by hand: pip install atheris; python -m tests.wire.fuzz_decoder."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["med_wire"]):
    from med_wire.codec import encode
    from tests.wire.test_codec import EXAMPLES, refused_or_valid

with tempfile.TemporaryDirectory() as corpus:
    for number, message in enumerate(EXAMPLES):
        Path(corpus, str(number)).write_bytes(encode(message))
    atheris.Setup([sys.argv[0], corpus, "-runs=500000", *sys.argv[1:]], refused_or_valid)
    atheris.Fuzz()
