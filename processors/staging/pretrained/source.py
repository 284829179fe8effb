"""Where a pretrained model is: a file, a folder, or a name on Hugging Face."""

import re
from pathlib import Path

from processors.errors import InputError
from processors.text import printable

NEEDS_THE_EXTRA = "An ONNX model needs the extra `onnx`: pip install '.[onnx]' in the checkout."
_HUB_NAME = re.compile(r"(hf://)?(\w[\w.-]*/\w[\w.-]*)(?:/(.+\.onnx))?")


def is_on_the_hub(model: str, folder: Path = Path()) -> bool:
    """Whether it is `OWNER/NAME` there. A mistyped path, seen from `folder`, is not sent out."""
    if not (named := _HUB_NAME.fullmatch(model)):
        return False
    is_a_path = model.endswith((".onnx", ".model")) or (folder / model).parent.exists()
    return bool(named[1]) or not is_a_path


def is_pretrained(model: str) -> bool:
    """Whether a `model` key names an ONNX model, and not one from `somnostream train`."""
    return model.lower().endswith(".onnx") or Path(model).is_dir() or is_on_the_hub(model)


def model_file(model: str) -> Path:
    """The model's file, which is downloaded if need be. Raises InputError unless there is one."""
    path = _downloaded(model) if is_on_the_hub(model) else Path(model)
    if path.is_file():
        return path
    if not path.is_dir():
        raise InputError(f"There is no model {printable(model, 500)}. Check its path.")
    files = sorted(path.rglob("*.onnx"))
    if len(files) != 1:
        names = printable(", ".join(each.relative_to(path).as_posix() for each in files), 500)
        fix = f"Name one of: {names}." if files else "Export the network to ONNX."
        raise InputError(f"{printable(model, 500)} holds {len(files)} .onnx files. {fix}")
    return files[0]


def _downloaded(model: str) -> Path:
    named = _HUB_NAME.fullmatch(model)
    assert named
    repository, file = named[2], named[3] or ""
    try:
        from huggingface_hub import snapshot_download
    except ImportError:
        raise InputError(NEEDS_THE_EXTRA) from None
    try:
        # Large weights lie beside the model, as NAME.onnx.data or NAME.onnx_data.
        folder = snapshot_download(repository, allow_patterns=f"{file or '*.onnx'}*")
    except Exception as error:  # the hub, the network and the disk each have their own
        cause = printable(str(error).partition("\n")[0], 300)
        raise InputError(
            f"{model} is no file, and Hugging Face does not give it: {cause}"
        ) from None
    return Path(folder, file)
