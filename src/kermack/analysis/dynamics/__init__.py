"""Phase planes, spectra and bifurcation diagrams."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .bifurcation import Bifurcation as Bifurcation
    from .phase import Phase as Phase, portrait as portrait
    from .spectrum import Spectrum as Spectrum
else:
    __getattr__ = on_demand(__name__)
