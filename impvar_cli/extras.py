"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from impvar_cli.errors import SpecError

_EXTRA_OF = {
    "fastexcel": "excel",
    "xlrd": "excel",
    "xlsxwriter": "excel",
    "pyreadstat": "readstat",
    "distributed": "dask",
}


def require(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        extra = _EXTRA_OF[module]
        packages = (name for name, its_extra in _EXTRA_OF.items() if its_extra == extra)
        raise SpecError(
            f"{purpose} needs the '{extra}' extra. Run: pip install {' '.join(packages)}"
        ) from error
