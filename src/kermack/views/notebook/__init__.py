"""What a Jupyter notebook shows beside results: models and progress."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .kernel import running_cell as running_cell, shell as shell, show as show
else:
    __getattr__ = on_demand(__name__)
