"""What changing a model would do: scenarios, and sensitivity to parameters."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .compare import Comparison as Comparison
    from .sensitivity import Sensitivity as Sensitivity
else:
    __getattr__ = on_demand(__name__)
