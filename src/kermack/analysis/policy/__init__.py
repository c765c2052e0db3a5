"""What changing a model would do: scenarios, and sensitivity to parameters."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .comparison import Comparison as Comparison
    from .optimum import Optimum as Optimum
    from .sensitivity import Sensitivity as Sensitivity
    from .uncertainty import Uncertainty as Uncertainty
else:
    __getattr__ = on_demand(__name__)
