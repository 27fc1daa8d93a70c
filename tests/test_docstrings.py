"""Public docstrings pass numpydoc's validation."""

import importlib
import inspect

import pytest

validate = pytest.importorskip("numpydoc.validate").validate

MODULES = "", ".bids", ".decoding", ".metrics"
# As in MNE, only Parameters and Returns are compulsory, and what is returned is named.
IGNORED = {"ES01", "EX01", "SA01", "SA04", "RT02", "GL01"}
# Users get these and never make them, so they list attributes and no parameters.
RESULTS = {"Audit", "BIDSResult", "Comparison", "DecodingResult", "Estimate"}
RESULTS |= {"Preprocessed", "RemovalLog", "Stream"}


def public_objects():
    for module in (importlib.import_module(f"mne_ae_denoise{m}") for m in MODULES):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield f"{module.__name__}.{name}"
            for member, own in vars(value).items() if inspect.isclass(value) else ():
                is_method = inspect.isfunction(own) or isinstance(own, classmethod)
                if is_method and member[0] != "_":
                    yield f"{module.__name__}.{name}.{member}"


@pytest.mark.parametrize("path", list(public_objects()))
def test_docstring(path):
    ignored = IGNORED | ({"PR01"} if path.rpartition(".")[2] in RESULTS else set())
    assert [
        error for error in validate(path)["errors"] if error[0] not in ignored
    ] == []
